(* Blocks for the logic. They remember nothing themselves: bind each VAR_IN_OUT to a tag, and
   dt_ms to rb_dt_ms. Times are milliseconds. *)

(* On delay. memory is 0 at rest, else 1 + the elapsed time. *)
FUNCTION_BLOCK RB_TON
  VAR_INPUT IN : BOOL; PT : UDINT; dt_ms : UDINT; END_VAR
  VAR_OUTPUT Q : BOOL; ET : UDINT; END_VAR
  VAR_IN_OUT memory : UDINT; END_VAR
  ET := 0;
  IF IN AND memory > 0 THEN ET := RB_UP(memory - 1, dt_ms, PT); END_IF;
  IF IN THEN memory := RB_UP(ET, 1, 4294967295); ELSE memory := 0; END_IF;
  Q := IN AND ET >= PT;
END_FUNCTION_BLOCK

(* Off delay. memory is 0 before the first use, 1 while IN is on, else 2 + the elapsed time. *)
FUNCTION_BLOCK RB_TOF
  VAR_INPUT IN : BOOL; PT : UDINT; dt_ms : UDINT; END_VAR
  VAR_OUTPUT Q : BOOL; ET : UDINT; END_VAR
  VAR_IN_OUT memory : UDINT; END_VAR
  ET := 0;
  IF IN THEN
    memory := 1;
  ELSIF memory > 0 THEN
    IF memory > 1 THEN ET := RB_UP(memory - 2, dt_ms, PT); END_IF;
    memory := RB_UP(ET, 2, 4294967295);
  END_IF;
  Q := IN OR (memory > 0 AND ET < PT);
END_FUNCTION_BLOCK

(* Pulse. memory is 0 at rest, else 1 + the elapsed time. *)
FUNCTION_BLOCK RB_TP
  VAR_INPUT IN : BOOL; PT : UDINT; dt_ms : UDINT; END_VAR
  VAR_OUTPUT Q : BOOL; ET : UDINT; END_VAR
  VAR_IN_OUT memory : UDINT; END_VAR
  ET := 0;
  IF memory > 0 THEN ET := RB_UP(memory - 1, dt_ms, PT); END_IF;
  Q := (IN OR memory > 0) AND ET < PT;
  IF IN OR Q THEN memory := RB_UP(ET, 1, 4294967295); ELSE memory := 0; ET := 0; END_IF;
END_FUNCTION_BLOCK

(* Counts rising edges up from 0. *)
FUNCTION_BLOCK RB_CTU
  VAR_INPUT CU : BOOL; reset : BOOL; PV : UDINT; END_VAR
  VAR_OUTPUT Q : BOOL; END_VAR
  VAR_IN_OUT CV : UDINT; was_on : BOOL; END_VAR
  IF reset THEN
    CV := 0;
  ELSIF CU AND NOT was_on THEN
    CV := RB_UP(CV, 1, 4294967295);
  END_IF;
  was_on := CU;
  Q := CV >= PV;
END_FUNCTION_BLOCK

(* Counts rising edges down from PV. *)
FUNCTION_BLOCK RB_CTD
  VAR_INPUT CD : BOOL; load : BOOL; PV : UDINT; END_VAR
  VAR_OUTPUT Q : BOOL; END_VAR
  VAR_IN_OUT CV : UDINT; was_on : BOOL; END_VAR
  IF load THEN
    CV := PV;
  ELSIF CD AND NOT was_on THEN
    CV := RB_DOWN(CV, 1);
  END_IF;
  was_on := CD;
  Q := CV = 0;
END_FUNCTION_BLOCK

(* PID with the derivative on the measurement. ki is per second and td in seconds. Bind takeover
   to rb_takeover: the last input is then older than one scan, so that scan has no derivative. *)
FUNCTION_BLOCK RB_PID
  VAR_INPUT
    setpoint : REAL; measured : REAL; kp : REAL; ki : REAL; td : REAL;
    out_low : REAL; out_high : REAL; dt_ms : UDINT; takeover : BOOL;
  END_VAR
  VAR_OUTPUT out : REAL; END_VAR
  VAR_IN_OUT i_term : REAL; last_input : REAL; END_VAR
  VAR dt_s : REAL; slope : REAL; deviation : REAL; END_VAR
  (* Timers make up a gap. The loop must not: it measured nothing in that time. *)
  dt_s := UDINT_TO_REAL(dt_ms) / 1000.0;
  IF dt_s > $longest_s THEN dt_s := $longest_s; END_IF;
  deviation := setpoint - measured;
  IF takeover THEN
    slope := 0.0;
  ELSIF dt_s > $scan_s THEN
    slope := (measured - last_input) / dt_s;
  ELSE
    slope := (measured - last_input) / $scan_s;
  END_IF;
  i_term := LIMIT(out_low, i_term + ki * deviation * dt_s, out_high);
  out := LIMIT(out_low, kp * (deviation - td * slope) + i_term, out_high);
  last_input := measured;
END_FUNCTION_BLOCK
