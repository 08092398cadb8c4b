(* Times as nanoseconds, which is how matiec holds them. *)

FUNCTION RB_TICKS$suffix : LINT
  VAR_INPUT x : $type; END_VAR
  RB_TICKS$suffix := 0;
  {RB_TICKS$suffix = (LINT)X.tv_sec * 1000000000 + X.tv_nsec;}
END_FUNCTION

FUNCTION RB_SPAN$suffix : $type
  VAR_INPUT x : LINT; END_VAR
  RB_SPAN$suffix := $zero;
  {RB_SPAN$suffix.tv_sec = X / 1000000000; RB_SPAN$suffix.tv_nsec = X % 1000000000;}
END_FUNCTION
