(* Every standard block, with each output at an address. *)
PROGRAM blocks
  VAR
    a AT %IX0.0 : BOOL; b AT %IX0.1 : BOOL; c AT %IX0.2 : BOOL; d AT %IX0.3 : BOOL;
    raw AT %IW0 : UINT;
    preset AT %MW0 : INT := 3;
    on_q AT %QX0.0 : BOOL; off_q AT %QX0.1 : BOOL; pulse_q AT %QX0.2 : BOOL;
    rise_q AT %QX0.3 : BOOL; fall_q AT %QX0.4 : BOOL; sr_q AT %QX0.5 : BOOL;
    rs_q AT %QX0.6 : BOOL; sema_q AT %QX0.7 : BOOL; up_q AT %QX1.0 : BOOL;
    down_q AT %QX1.1 : BOOL; both_up AT %QX1.2 : BOOL; both_down AT %QX1.3 : BOOL;
    band_q AT %QX1.4 : BOOL; ramp_busy AT %QX1.5 : BOOL; sum_q AT %QX1.6 : BOOL;
    clock_q AT %QX1.7 : BOOL; gated_q AT %QX2.0 : BOOL; gated_eno AT %QX2.1 : BOOL;
    up_cv AT %QW0 : INT; down_cv AT %QW1 : INT; both_cv AT %QW2 : INT;
    on_et AT %MD0 : REAL; off_et AT %MD1 : REAL; pulse_et AT %MD2 : REAL;
    sum_x AT %MD3 : REAL; slope_x AT %MD4 : REAL; loop_x AT %MD5 : REAL; ramp_x AT %MD6 : REAL;
    long_cv AT %MD7 : DINT; wide_cv AT %ML0 : ULINT; clock_s AT %ML1 : LREAL;
  END_VAR
  VAR
    x : REAL; wait : TIME;
    on_delay : TON; off_delay : TOF; pulse : TP; gated : TON; clock : RTC;
    rise : R_TRIG; fall : F_TRIG; set_first : SR; reset_first : RS; claim : SEMA;
    up : CTU; down : CTD; both : CTUD; long : CTUD_DINT; wide : CTU_ULINT;
    band : HYSTERESIS; sum : INTEGRAL; slope : DERIVATIVE; loop : PID; rising : RAMP;
  END_VAR
  x := UINT_TO_REAL(raw MOD 100) / 3.0;
  wait := MULTIME(T#30ms, preset MOD 10);
  on_delay(IN := a, PT := wait, Q => on_q); on_et := TIME_TO_REAL(on_delay.ET);
  off_delay(IN := b, PT := wait, Q => off_q); off_et := TIME_TO_REAL(off_delay.ET);
  pulse(IN := c, PT := wait, Q => pulse_q); pulse_et := TIME_TO_REAL(pulse.ET);
  gated(EN := d, IN := a, PT := T#100ms, Q => gated_q, ENO => gated_eno);
  clock(IN := a, PDT := DT#2020-02-03-04:05:06, Q => clock_q); clock_s := DT_TO_LREAL(clock.CDT);
  rise(CLK := a, Q => rise_q);
  fall(CLK := a, Q => fall_q);
  set_first(S1 := a, R := b, Q1 => sr_q);
  reset_first(S := a, R1 := b, Q1 => rs_q);
  claim(CLAIM := a, RELEASE := b, BUSY => sema_q);
  up(CU := a, R := b AND c AND d, PV := preset, Q => up_q, CV => up_cv);
  down(CD := a, LD := b AND c AND d, PV := preset, Q => down_q, CV => down_cv);
  both(CU := a, CD := b, R := rise_q AND c AND d, LD := fall_q AND c AND d, PV := preset,
    QU => both_up, QD => both_down, CV => both_cv);
  long(CU := c, CD := d, PV := 5, CV => long_cv);
  wide(CU := b, PV := 7, CV => wide_cv);
  band(XIN1 := x, XIN2 := 15.0, EPS := 6.0, Q => band_q);
  sum(RUN := a, R1 := b AND c, XIN := x, X0 := 1.5, CYCLE := T#20ms, Q => sum_q, XOUT => sum_x);
  slope(RUN := b, XIN := x, CYCLE := T#20ms, XOUT => slope_x);
  loop(AUTO := c, PV := x, SP := 12.0, X0 := 4.0, KP := 0.7, TR := 3.0, TD := 0.2, CYCLE := T#20ms,
    XOUT => loop_x);
  rising(RUN := d, X0 := x, X1 := 90.0, TR := T#300ms, CYCLE := T#20ms, BUSY => ramp_busy,
    XOUT => ramp_x);
END_PROGRAM

CONFIGURATION Config0
  RESOURCE Res0 ON PLC
    TASK task0(INTERVAL := T#20ms, PRIORITY := 0);
    PROGRAM instance0 WITH task0 : blocks;
  END_RESOURCE
END_CONFIGURATION
