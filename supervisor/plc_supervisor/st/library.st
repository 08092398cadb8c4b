(* The standard blocks and OpenPLC's, with their pins and behaviour. Time is the clock rb_time,
   which is part of the image. Each block sets all its outputs in every call, so that they need
   not be carried. The counters are repeated for each type that they count in. *)

TYPE
  (* For charts. *)
  rb_iec_step : STRUCT X : BOOL; T : TIME; was_on : BOOL; END_STRUCT;
  rb_iec_first_step : STRUCT X : BOOL := TRUE; T : TIME; was_on : BOOL; END_STRUCT;
  rb_iec_action : STRUCT
    runs, stored, store, drop : BOOL;
    store_in, drop_in : TIME;
  END_STRUCT;
END_TYPE

FUNCTION_BLOCK rb_iec_R_TRIG
  VAR_INPUT CLK : BOOL; END_VAR
  VAR_OUTPUT Q : BOOL; END_VAR
  VAR M : BOOL; END_VAR
  Q := CLK AND NOT M;
  M := CLK;
END_FUNCTION_BLOCK

FUNCTION_BLOCK rb_iec_F_TRIG
  VAR_INPUT CLK : BOOL; END_VAR
  VAR_OUTPUT Q : BOOL; END_VAR
  VAR M : BOOL := TRUE; END_VAR
  Q := NOT (CLK OR M);
  M := NOT CLK;
END_FUNCTION_BLOCK

FUNCTION_BLOCK rb_iec_SR
  VAR_INPUT S1, R : BOOL; END_VAR
  VAR_OUTPUT Q1 : BOOL; END_VAR
  IF S1 THEN Q1 := TRUE; ELSIF R THEN Q1 := FALSE; END_IF;
END_FUNCTION_BLOCK

FUNCTION_BLOCK rb_iec_RS
  VAR_INPUT S, R1 : BOOL; END_VAR
  VAR_OUTPUT Q1 : BOOL; END_VAR
  Q1 := (Q1 OR S) AND NOT R1;
END_FUNCTION_BLOCK

FUNCTION_BLOCK rb_iec_SEMA
  VAR_INPUT CLAIM, RELEASE : BOOL; END_VAR
  VAR_OUTPUT BUSY : BOOL; END_VAR
  BUSY := CLAIM OR BUSY AND NOT RELEASE;
END_FUNCTION_BLOCK

(* In each timer, mark is the clock at the start while it is timing, and else the elapsed time. *)
FUNCTION_BLOCK rb_iec_TON
  VAR_INPUT IN : BOOL; PT : TIME; END_VAR
  VAR_OUTPUT Q : BOOL; ET : TIME; END_VAR
  VAR timing, done : BOOL; mark : LINT; END_VAR
  IF NOT IN THEN
    timing := FALSE; done := FALSE; mark := 0;
  ELSIF NOT (timing OR done) THEN
    timing := TRUE; mark := rb_time;
  ELSIF timing AND rb_time - mark >= rb_ticks(PT) THEN
    timing := FALSE; done := TRUE; mark := rb_ticks(PT);
  END_IF;
  Q := done;
  ET := rb_span(SEL(timing, mark, rb_time - mark));
END_FUNCTION_BLOCK

FUNCTION_BLOCK rb_iec_TOF
  VAR_INPUT IN : BOOL; PT : TIME; END_VAR
  VAR_OUTPUT Q : BOOL; ET : TIME; END_VAR
  VAR timing, was_on : BOOL; mark : LINT; END_VAR
  IF IN THEN
    timing := FALSE; mark := 0;
  ELSIF was_on THEN
    timing := TRUE; mark := rb_time;
  ELSIF timing AND rb_time - mark >= rb_ticks(PT) THEN
    timing := FALSE; mark := rb_ticks(PT);
  END_IF;
  was_on := IN;
  Q := IN OR timing;
  ET := rb_span(SEL(timing, mark, rb_time - mark));
END_FUNCTION_BLOCK

FUNCTION_BLOCK rb_iec_TP
  VAR_INPUT IN : BOOL; PT : TIME; END_VAR
  VAR_OUTPUT Q : BOOL; ET : TIME; END_VAR
  VAR timing, was_on : BOOL; mark : LINT; END_VAR
  IF timing THEN
    IF rb_time - mark >= rb_ticks(PT) THEN timing := FALSE; mark := rb_ticks(PT); END_IF;
  ELSIF IN AND NOT was_on THEN
    timing := TRUE; mark := rb_time;
  END_IF;
  IF NOT (timing OR IN) THEN mark := 0; END_IF;
  was_on := IN;
  Q := timing;
  ET := rb_span(SEL(timing, mark, rb_time - mark));
END_FUNCTION_BLOCK

FUNCTION_BLOCK rb_iec_RTC
  VAR_INPUT IN : BOOL; PDT : DT; END_VAR
  VAR_OUTPUT Q : BOOL; CDT : DT; END_VAR
  VAR was_on : BOOL; origin : DT; mark : LINT; END_VAR
  IF NOT IN THEN
    origin := DT#1970-01-01-00:00:00; mark := 0;
  ELSIF NOT was_on THEN
    origin := PDT; mark := rb_time;
  END_IF;
  was_on := IN;
  Q := IN;
  CDT := origin + rb_span(rb_time - mark);
END_FUNCTION_BLOCK

FUNCTION_BLOCK rb_iec_HYSTERESIS
  VAR_INPUT XIN1, XIN2, EPS : REAL; END_VAR
  VAR_OUTPUT Q : BOOL; END_VAR
  Q := SEL(Q, XIN1 > XIN2 + EPS, NOT (XIN1 < XIN2 - EPS));
END_FUNCTION_BLOCK

FUNCTION_BLOCK rb_iec_INTEGRAL
  VAR_INPUT RUN, R1 : BOOL; XIN, X0 : REAL; CYCLE : TIME; END_VAR
  VAR_OUTPUT Q : BOOL; XOUT : REAL; END_VAR
  VAR cycle_s : REAL; END_VAR
  cycle_s := TIME_TO_REAL(CYCLE) / $per_second;
  IF R1 THEN XOUT := X0; ELSIF RUN THEN XOUT := XOUT + XIN * cycle_s; END_IF;
  Q := NOT R1;
END_FUNCTION_BLOCK

FUNCTION_BLOCK rb_iec_DERIVATIVE
  VAR_INPUT RUN : BOOL; XIN : REAL; CYCLE : TIME; END_VAR
  VAR_OUTPUT XOUT : REAL; END_VAR
  VAR X1, X2, X3, cycle_s : REAL; END_VAR
  XOUT := 0.0;
  IF RUN THEN
    cycle_s := TIME_TO_REAL(CYCLE) / $per_second;
    XOUT := (3.0 * (XIN - X3) + X1 - X2) / (10.0 * cycle_s);
  ELSE
    X2 := XIN; X1 := XIN;
  END_IF;
  X3 := X2; X2 := X1; X1 := XIN;
END_FUNCTION_BLOCK

FUNCTION_BLOCK rb_iec_PID
  VAR_INPUT AUTO : BOOL; PV, SP, X0, KP, TR, TD : REAL; CYCLE : TIME; END_VAR
  VAR_OUTPUT XOUT : REAL; END_VAR
  VAR ERROR : REAL; ITERM : rb_iec_INTEGRAL; DTERM : rb_iec_DERIVATIVE; END_VAR
  ERROR := PV - SP;
  DTERM(RUN := AUTO, XIN := ERROR, CYCLE := CYCLE);
  ITERM(RUN := AUTO, R1 := NOT AUTO, XIN := ERROR, X0 := TR * (X0 - ERROR), CYCLE := CYCLE);
  XOUT := KP * (ERROR + ITERM.XOUT / TR + DTERM.XOUT * TD);
END_FUNCTION_BLOCK

FUNCTION_BLOCK rb_iec_RAMP
  VAR_INPUT RUN : BOOL; X0, X1 : REAL; TR, CYCLE : TIME; END_VAR
  VAR_OUTPUT BUSY : BOOL; XOUT : REAL; END_VAR
  VAR XI : REAL; gone : TIME; END_VAR
  BUSY := RUN AND gone < TR;
  IF BUSY THEN
    XOUT := XI + (X1 - XI) * TIME_TO_REAL(gone) / TIME_TO_REAL(TR);
    gone := gone + CYCLE;
  ELSIF RUN THEN
    XOUT := X1;
  ELSE
    XI := X0; XOUT := X0; gone := T#0s;
  END_IF;
END_FUNCTION_BLOCK

(* counters *)

FUNCTION_BLOCK rb_iec_CTU$suffix
  VAR_INPUT CU, R : BOOL; PV : $count; END_VAR
  VAR_OUTPUT Q : BOOL; CV : $count; END_VAR
  VAR was_up : BOOL; END_VAR
  IF R THEN CV := 0; ELSIF CU AND NOT was_up AND CV < $most THEN CV := CV + 1; END_IF;
  was_up := CU;
  Q := CV >= PV;
END_FUNCTION_BLOCK

FUNCTION_BLOCK rb_iec_CTD$suffix
  VAR_INPUT CD, LD : BOOL; PV : $count; END_VAR
  VAR_OUTPUT Q : BOOL; CV : $count; END_VAR
  VAR was_down : BOOL; END_VAR
  IF LD THEN CV := PV; ELSIF CD AND NOT was_down AND CV > 0 THEN CV := CV - 1; END_IF;
  was_down := CD;
  Q := CV <= 0;
END_FUNCTION_BLOCK

FUNCTION_BLOCK rb_iec_CTUD$suffix
  VAR_INPUT CU, CD, R, LD : BOOL; PV : $count; END_VAR
  VAR_OUTPUT QU, QD : BOOL; CV : $count; END_VAR
  VAR was_up, was_down, up, down : BOOL; END_VAR
  up := CU AND NOT was_up; was_up := CU;
  down := CD AND NOT was_down; was_down := CD;
  IF R THEN
    CV := 0;
  ELSIF LD THEN
    CV := PV;
  ELSIF up AND NOT down AND CV < $most THEN
    CV := CV + 1;
  ELSIF down AND NOT up AND CV > 0 THEN
    CV := CV - 1;
  END_IF;
  QU := CV >= PV;
  QD := CV <= 0;
END_FUNCTION_BLOCK
