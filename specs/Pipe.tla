-------------------------------- MODULE Pipe --------------------------------
(* Steps that come while TLC runs. Pipe.java takes the place of this text.    *)

\* The step of this number, from 1. It waits until there is one.
Receive(number) == CHOOSE step : TRUE
=============================================================================
