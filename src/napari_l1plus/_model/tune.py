from types import SimpleNamespace
p = SimpleNamespace(n2=16000,n3=24000,steps=4,nd=4,nt=8,wctx=1.,wtx=.7,rho=.5,h=.15,m=96,link=.35,gc=.5,pw=2.3,eu=.03,gd=45.,gu=50.,bd=1.4,bu=.7,bn=.6,gn=0.,ob=1.,d0=.12,
  wa=.1,wneg=.3,wobj=.3,clip=6.,ab=-.3,lsc=2.,it=2,keep=.4,conf=.2,own=.9,ic=.2,iar=.5,iw=1.,gcap=2.,sc=1.,lam=.6,wlam=1.,bs=1.,be=.02,bp=2.,bmix=.5,bctx=0.,wp=20.,wob=1.,war=1.,wrk=.5,wbs=3.,wrel=0.,
  kdev=1.5,kridge=.25,col=1.,pos=1.,ar=0.,wnear=0.,rnear=3.,zp=0.,wcap=2.,sp=.5,loc=0.)
