point: ${oc.select:data.point,null}
