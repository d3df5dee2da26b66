Divides each input byte by ten by counting down
and writes ten less the remainder and then the quotient

,[
  >++++++++++<
  [ - >- >+< [>-]>[< ++++++++++ >>>+<< - >] <<< ]
  >.[-] >>>.[-] <<<<
,]
