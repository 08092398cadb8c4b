(* A PID holds the level while a batch settles, mixes and drains. *)
VAR
  level_loop : RB_PID;
  step_timer : RB_TON;
  run_timer : RB_TON;
  batches : RB_CTU;
  step_ms : UDINT;
  outflow : REAL;
END_VAR

(* plcsup: logic *)
IF scan_count = 0 THEN
  IF level_setpoint = 0.0 THEN level_setpoint := 50.0; END_IF;
  level := 50.0;
  level_integral := 25.0;
END_IF;
scan_count := scan_count + 1;

(* A model of the tank, so that the example needs no I/O. With a real one, delete these lines and
   make level a tag of kind input. *)
IF drain_valve THEN outflow := 0.14 * level; ELSE outflow := 0.10 * level; END_IF;
level := level + (0.2 * inlet_valve - outflow) * 0.02;

level_loop(setpoint := level_setpoint, measured := level, kp := 2.0, ki := 1.5, td := 0.02,
  out_low := 0.0, out_high := 100.0, dt_ms := rb_dt_ms, takeover := rb_takeover,
  i_term := level_integral, last_input := level_last);
inlet_valve := level_loop.out;

IF batch_step = 1 THEN step_ms := 1500; ELSE step_ms := 1000; END_IF;
step_timer(IN := TRUE, PT := step_ms, dt_ms := rb_dt_ms, memory := step_elapsed);
batches(CU := step_timer.Q AND batch_step = 2, reset := FALSE, PV := 0,
  CV := batch_count, was_on := was_drained);
IF step_timer.Q THEN
  batch_step := (batch_step + 1) MOD 3;
  step_elapsed := 0;
END_IF;
mixer := batch_step = 1;
drain_valve := batch_step = 2;

run_timer(IN := TRUE, PT := 4000000000, dt_ms := rb_dt_ms, memory := run_time);
