# The p-value is taken at the problem's benchmark point, if it has one.
point: ${oc.select:data.point,null}
