(* A chart in a block, with every qualifier on a variable and on an action, and priorities. *)
FUNCTION_BLOCK chart
  VAR_INPUT go, west, east : BOOL; END_VAR
  VAR_OUTPUT n_on, s_on, l_on, d_on, p_on, p0_on, sl_on, sd_on, ds_on : BOOL; runs : DINT; END_VAR

  INITIAL_STEP rest: s_on(R); sd_on(R); kept(R); on_leaving(P0); END_STEP
  TRANSITION (PRIORITY := 2) FROM rest TO slow := go AND east; END_TRANSITION
  TRANSITION (PRIORITY := 1) FROM rest TO (one, two) := go AND west; END_TRANSITION
  STEP one: n_on(N); s_on(S); l_on(L, T#60ms); d_on(D, T#80ms); every(); END_STEP
  STEP two: p_on(P); p0_on(P0); sl_on(SL, T#140ms); limited(SL, T#100ms); kept(S); END_STEP
  TRANSITION FROM (one, two) TO slow := NOT west AND two.T >= T#40ms; END_TRANSITION
  STEP slow:
    sd_on(SD, T#100ms); ds_on(DS, T#60ms); kept(DS, T#40ms); limited(SD, T#200ms);
    every(D, T#40ms); on_leaving(P1);
  END_STEP
  TRANSITION FROM slow TO slow := go AND west AND east; END_TRANSITION
  TRANSITION FROM slow TO last := NOT east; END_TRANSITION
  STEP last: ds_on(R); every(L, T#40ms); limited(R); END_STEP
  TRANSITION FROM last TO rest := NOT go AND NOT slow.X; END_TRANSITION
  ACTION every: runs := runs + 1; END_ACTION
  ACTION kept: runs := runs + 100; END_ACTION
  ACTION limited: runs := runs + 10000; END_ACTION
  ACTION on_leaving: runs := runs MOD 9973; END_ACTION
END_FUNCTION_BLOCK

PROGRAM qualifiers
  VAR
    go AT %IX0.0 : BOOL; to_left AT %IX0.1 : BOOL; to_right AT %IX0.2 : BOOL;
    q0 AT %QX0.0 : BOOL; q1 AT %QX0.1 : BOOL; q2 AT %QX0.2 : BOOL; q3 AT %QX0.3 : BOOL;
    q4 AT %QX0.4 : BOOL; q5 AT %QX0.5 : BOOL; q6 AT %QX0.6 : BOOL; q7 AT %QX0.7 : BOOL;
    q8 AT %QX1.0 : BOOL; first_runs AT %MD0 : DINT; other_runs AT %MD1 : DINT;
  END_VAR
  VAR first, other : chart; END_VAR
  first(go, to_left, to_right, q0, q1, q2, q3, q4, q5, q6, q7, q8, first_runs);
  IF go THEN other(go := to_right, west := to_left, east := q0, runs => other_runs); END_IF;
END_PROGRAM

CONFIGURATION Config0
  RESOURCE Res0 ON PLC
    TASK task0(INTERVAL := T#20ms, PRIORITY := 0);
    PROGRAM instance0 WITH task0 : qualifiers;
  END_RESOURCE
END_CONFIGURATION
