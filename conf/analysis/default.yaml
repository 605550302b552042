luminosity: 3000.0                      # fb^-1
point: ${oc.select:data.point,null}     # where p-values are quoted; null takes a point near the reach
