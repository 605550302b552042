"""Learned bins: events are clustered by what the analysis can learn from them.

Merging events loses the likelihood ratio's variation among them. In the Hellinger distance that loss is

    sum_e n_e (sqrt r(x_e; c) - mean of sqrt r in the bin of e)^2,

for expected counts n_e, which is what k-means minimises. A bin depends on an event's observables alone, never on its
weights. `choice` takes these steps:

    probes      the points c near the limit at which the bins must resolve r
    clusters    k-means on sqrt r at those points, which gives many small cells
    merging     Ward's method, which joins the cells into ever fewer bins
    merit       how well each of those binnings separates the points from the SM, and how much of that is noise

`bins` holds the result, and `fixed` makes the same from a user's edges.
"""
