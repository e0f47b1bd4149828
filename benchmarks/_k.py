import time,numpy as np,pymc as pm,pytensor,pytensor.tensor as pt,pymc_extremes as pe
from pymc_extras.distributions import GenExtreme
import sys
for nm,D,ex in [("peer",GenExtreme,[]),("gev",pe.GEV,[]),("bgev",pe.BGEV,[]),("tgev",pe.TGEV,[.5]),("ggev",pe.GGEV,[.5])]:
  for row in (0,1):
    a=(pt.dvectors if row else pt.dscalars)(3+len(ex));x=pt.dvector();l=pm.logp(D.dist(*a),x).sum();t=time.time();f=pm.compile([x,*a],[l,*pt.grad(l,a)]);f.trust_input=True
    if nm=="gev" and len(sys.argv)>1: pytensor.dprint(f,depth=5)
    out=[]
    for n in (1000,100000):
      v=[np.random.gumbel(size=n)]+[np.full(n if row else (),c) for c in [0.,1.,.1,*ex]];f(*v);out.append(time.time()-t);t=time.time()
      for k in range(100):f(*v)
      out.append((time.time()-t)/100/n*1e9)
    print(nm,row,np.round(out,1)[[0,1,3]])
