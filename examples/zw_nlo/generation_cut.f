c NOT RUN: this fragment has not been through MadGraph.
c Paste it into passcuts_user in zw_nlo/SubProcesses/cuts.f, at the
c place marked for user-defined cuts, just before the final return.
c It asks for an opposite-sign same-flavour pair with pT > 200 GeV.
c Without it nearly all events fail the analysis cut at 300 GeV.
      passcuts_user=.false.
      do i=1,nexternal
         do j=1,nexternal
            if (is_a_lp(i).and.is_a_lm(j).and.ipdg(i).eq.-ipdg(j)) then
               if ((p(1,i)+p(1,j))**2+(p(2,i)+p(2,j))**2.gt.200d0**2)
     $              passcuts_user=.true.
            endif
         enddo
      enddo
