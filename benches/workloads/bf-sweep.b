Marks 200 cells and then sweeps to and fro over them
as many times as each input byte says

>>>> ++++++++++[>++++++++++++++++++++<-]>[-<+>]<   200
[[->>+<<]+>>-] <<[<<] <<                           a mark in every second cell
,[
  [ >>>>[>>] <<[>+++<<<] <<- ]                     out with a scan and back with a sum
  >>>>>.<<<<<
,]
