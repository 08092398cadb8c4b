(* Written by plcsup generate for cell tank, dialect codesys.
   Do not edit: change the configuration or the logic file and generate again. *)

(* The clock, and the bits of a floating-point value: a conversion would round it. *)

FUNCTION RB_CLOCK : UDINT
  VAR_INPUT unused : BOOL; END_VAR
  RB_CLOCK := TIME_TO_UDINT(TIME());
END_FUNCTION

FUNCTION RB_PACK_REAL : UDINT
  VAR_INPUT x : REAL; END_VAR
  VAR p : POINTER TO UDINT; END_VAR
  p := ADR(x);
  RB_PACK_REAL := p^;
END_FUNCTION

FUNCTION RB_UNPACK_REAL : REAL
  VAR_INPUT x : UDINT; END_VAR
  VAR p : POINTER TO REAL; END_VAR
  p := ADR(x);
  RB_UNPACK_REAL := p^;
END_FUNCTION

FUNCTION RB_PACK_LREAL : ULINT
  VAR_INPUT x : LREAL; END_VAR
  VAR p : POINTER TO ULINT; END_VAR
  p := ADR(x);
  RB_PACK_LREAL := p^;
END_FUNCTION

FUNCTION RB_UNPACK_LREAL : LREAL
  VAR_INPUT x : ULINT; END_VAR
  VAR p : POINTER TO LREAL; END_VAR
  p := ADR(x);
  RB_UNPACK_LREAL := p^;
END_FUNCTION

(* Arithmetic for the redundancy block. Unsigned sums and differences wrap. *)

FUNCTION RB_HIGH : UINT
  VAR_INPUT x : UDINT; END_VAR
  RB_HIGH := UDINT_TO_UINT(x / 65536);
END_FUNCTION

FUNCTION RB_LOW : UINT
  VAR_INPUT x : UDINT; END_VAR
  RB_LOW := UDINT_TO_UINT(x MOD 65536);
END_FUNCTION

FUNCTION RB_JOIN : UDINT
  VAR_INPUT hi : UINT; lo : UINT; END_VAR
  RB_JOIN := UINT_TO_UDINT(hi) * 65536 + UINT_TO_UDINT(lo);
END_FUNCTION

FUNCTION RB_HIGH64 : UDINT
  VAR_INPUT x : ULINT; END_VAR
  RB_HIGH64 := ULINT_TO_UDINT(x / 4294967296);
END_FUNCTION

FUNCTION RB_LOW64 : UDINT
  VAR_INPUT x : ULINT; END_VAR
  RB_LOW64 := ULINT_TO_UDINT(x MOD 4294967296);
END_FUNCTION

FUNCTION RB_JOIN64 : ULINT
  VAR_INPUT hi : UDINT; lo : UDINT; END_VAR
  RB_JOIN64 := UDINT_TO_ULINT(hi) * 4294967296 + UDINT_TO_ULINT(lo);
END_FUNCTION

FUNCTION RB_SWAP : UINT
  VAR_INPUT x : UINT; END_VAR
  RB_SWAP := (x MOD 256) * 256 + x / 256;
END_FUNCTION

FUNCTION RB_FLAG : BOOL
  VAR_INPUT flags : UINT; flag : UINT; END_VAR
  RB_FLAG := (flags / flag) MOD 2 = 1;
END_FUNCTION

FUNCTION RB_SINCE : UDINT
  VAR_INPUT a : UDINT; b : UDINT; END_VAR
  RB_SINCE := a - b;
END_FUNCTION

FUNCTION RB_NEWER : BOOL
  VAR_INPUT a : UDINT; b : UDINT; END_VAR
  RB_NEWER := a <> b AND RB_SINCE(a, b) < 2147483648;
END_FUNCTION

FUNCTION RB_UP : UDINT
  VAR_INPUT a : UDINT; b : UDINT; most : UDINT; END_VAR
  IF a >= most OR b >= most - a THEN RB_UP := most; ELSE RB_UP := a + b; END_IF;
END_FUNCTION

FUNCTION RB_DOWN : UDINT
  VAR_INPUT a : UDINT; b : UDINT; END_VAR
  IF b >= a THEN RB_DOWN := 0; ELSE RB_DOWN := a - b; END_IF;
END_FUNCTION

(* Adler-32, one word further. B is the high half of the sum and A the low. *)
FUNCTION RB_ADLER : UDINT
  VAR_INPUT sum : UDINT; x : UINT; END_VAR
  VAR a : UDINT; b : UDINT; END_VAR
  a := sum MOD 65536 + UINT_TO_UDINT(x / 256);
  b := sum / 65536 + a;
  a := a + UINT_TO_UDINT(x MOD 256);
  RB_ADLER := ((b + a) MOD 65521) * 65536 + a MOD 65521;
END_FUNCTION

(* Whether stamp a is older than stamp b. *)
FUNCTION RB_OLDER : BOOL
  VAR_INPUT
    a_term : UDINT; a_promotion : UDINT; a_scan : ULINT;
    b_term : UDINT; b_promotion : UDINT; b_scan : ULINT;
  END_VAR
  IF a_term <> b_term THEN
    RB_OLDER := a_term < b_term;
  ELSIF a_promotion <> b_promotion THEN
    RB_OLDER := a_promotion < b_promotion;
  ELSE
    RB_OLDER := a_scan < b_scan;
  END_IF;
END_FUNCTION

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
  IF dt_s > 0.040000 THEN dt_s := 0.040000; END_IF;
  deviation := setpoint - measured;
  IF takeover THEN
    slope := 0.0;
  ELSIF dt_s > 0.020000 THEN
    slope := (measured - last_input) / dt_s;
  ELSE
    slope := (measured - last_input) / 0.020000;
  END_IF;
  i_term := LIMIT(out_low, i_term + ki * deviation * dt_s, out_high);
  out := LIMIT(out_low, kp * (deviation - td * slope) + i_term, out_high);
  last_input := measured;
END_FUNCTION_BLOCK

PROGRAM plcsup_main
  VAR RETAIN
    (* Kept over a power cycle, or lost, all together. *)
    rb_term : UDINT; rb_owner : UDINT;
    rb_boot : UINT;
    rb_stamp_term : UDINT; rb_stamp_promotion : UDINT;
    rb_stamp_scan : ULINT;
    rb_image : ARRAY[0..21] OF UINT;
  END_VAR
  VAR
    (* The four windows. *)
    rb_status : ARRAY[0..47] OF UINT;
    rb_command : ARRAY[0..38] OF UINT;
    rb_outbox : ARRAY[0..27] OF UINT; rb_inbox : ARRAY[0..27] OF UINT;
    (* Set these in the inputs section. *)
    rb_wire : ARRAY[0..0] OF BOOL;
    rb_fault : UINT;
    (* Read these in the logic and the outputs section. *)
    rb_run : BOOL; rb_outputs : BOOL; rb_takeover : BOOL; rb_passive : BOOL; rb_applied : BOOL;
    rb_dt_ms : UDINT;
    rb_role : UINT;
    (* The block's own. *)
    rb_clock_ms : UDINT; rb_now : UDINT; rb_before : UDINT; rb_elapsed : UDINT; rb_seq : UDINT;
    rb_quiet_ms : UDINT; rb_longest_ms : UDINT; rb_toggled_ms : UDINT; rb_age_ms : UDINT;
    rb_lease_ms : UDINT; rb_guard_ms : UDINT; rb_wire_ms : UDINT; rb_grant_term : UDINT;
    rb_promotion : UDINT; rb_apply_id : UDINT; rb_freeze_id : UDINT; rb_freeze_base : UDINT;
    rb_frozen_id : UDINT; rb_frozen_ms : UDINT; rb_frozen_term : UDINT; rb_frozen_promotion : UDINT;
    rb_frozen_scan : ULINT; rb_changed : ULINT;
    rb_beat : UINT;
    rb_started : BOOL; rb_first_scan : BOOL; rb_holding : BOOL; rb_heir : BOOL; rb_present : BOOL;
    rb_refused : BOOL; rb_make_up : BOOL;
    rb_handled : ARRAY[0..38] OF UINT;
    rb_frozen : ARRAY[0..21] OF UINT; rb_staged : ARRAY[0..21] OF UINT;
    rb_level : ARRAY[0..0] OF BOOL; rb_has_edge : ARRAY[0..0] OF BOOL;
    rb_edge_ms : ARRAY[0..0] OF UDINT;
    rb_marked : ARRAY[0..63] OF BOOL;
    (* The command in hand. *)
    rb_op : UINT; rb_flags : UINT;
    rb_c_term : UDINT; rb_c_owner : UDINT; rb_c_seq : UDINT; rb_c_apply : UDINT;
    rb_c_stamp_term : UDINT; rb_c_stamp_promotion : UDINT; rb_left_ms : UDINT;
    rb_c_stamp_scan : ULINT;
    (* Scratch. *)
    rb_ok : BOOL; rb_is_older : BOOL;
    rb_i : DINT; rb_j : DINT; rb_page : DINT; rb_from : DINT; rb_to : DINT; rb_start : DINT;
    rb_offset : DINT; rb_words : DINT;
    rb_w : UINT; rb_bit : UINT;
    rb_u : UDINT; rb_sum : UDINT; rb_digest : UDINT;
    rb_long : ULINT; rb_head : ARRAY[0..3] OF UINT;
  END_VAR
  VAR
    mixer : BOOL;
    drain_valve : BOOL;
    scan_count : UDINT;
    batch_count : UDINT;
    level : REAL;
    level_setpoint : REAL;
    level_integral : REAL;
    level_last : REAL;
    inlet_valve : REAL;
    step_elapsed : UDINT;
    run_time : UDINT;
    batch_step : UINT;
    was_drained : BOOL;
  END_VAR
  VAR
    rb_at_coil : ARRAY[8..9] OF BOOL;
    rb_at_holding : ARRAY[1000..1019] OF UINT;
  END_VAR
(* A PID holds the level while a batch settles, mixes and drains. *)
VAR
  level_loop : RB_PID;
  step_timer : RB_TON;
  run_timer : RB_TON;
  batches : RB_CTU;
  step_ms : UDINT;
  outflow : REAL;
END_VAR

  rb_clock_ms := RB_CLOCK(TRUE);



  (* Redundancy block, start of the scan. rb_role: 0 standby, 1 guard, 2 primary. *)
  rb_before := rb_now;
  rb_now := rb_clock_ms;
  rb_first_scan := NOT rb_started;
  rb_started := TRUE;
  IF rb_first_scan THEN
    rb_boot := RB_LOW(UINT_TO_UDINT(rb_boot) + 1);
    rb_quiet_ms := 65535;
    rb_age_ms := 4294967295;
    rb_elapsed := 0;
  ELSE
    rb_elapsed := RB_SINCE(rb_now, rb_before);
  END_IF;
  IF rb_elapsed > rb_longest_ms THEN rb_longest_ms := RB_UP(0, rb_elapsed, 65535); END_IF;
  rb_quiet_ms := RB_UP(rb_quiet_ms, rb_elapsed, 65535);
  rb_age_ms := RB_UP(rb_age_ms, rb_elapsed, 4294967295);
  rb_lease_ms := RB_DOWN(rb_lease_ms, rb_elapsed);
  rb_guard_ms := RB_DOWN(rb_guard_ms, rb_elapsed);
  rb_applied := FALSE;

  (* Only a falling edge counts, and it is dated to the previous scan. *)
  rb_ok := rb_wire_ms > 0;
  IF rb_ok THEN rb_u := rb_wire_ms; ELSE rb_u := 180; END_IF;
  FOR rb_i := 0 TO 0 DO
    IF rb_level[rb_i] AND NOT rb_wire[rb_i] THEN
      rb_has_edge[rb_i] := TRUE;
      rb_edge_ms[rb_i] := rb_before;
    END_IF;
    rb_level[rb_i] := rb_wire[rb_i];
    IF RB_SINCE(rb_now, rb_edge_ms[rb_i]) >= rb_u THEN rb_has_edge[rb_i] := FALSE; END_IF;
    rb_ok := rb_ok AND rb_has_edge[rb_i];
  END_FOR;

  (* The right to drive is checked before the mailbox: a renewal cannot bridge a lapse. *)
  IF NOT (rb_holding OR rb_lease_ms > 0 OR rb_ok) THEN rb_role := 0; END_IF;

  (* Work on a copy, because a server may write the mailbox during the scan. *)
  rb_ok := FALSE;
  FOR rb_i := 0 TO 38 DO
    rb_w := rb_command[rb_i];
    IF rb_w <> rb_handled[rb_i] THEN rb_ok := TRUE; END_IF;
    rb_handled[rb_i] := rb_w;
  END_FOR;
  IF rb_ok THEN
    rb_sum := 1;
    FOR rb_i := 0 TO 36 DO rb_sum := RB_ADLER(rb_sum, rb_handled[rb_i]); END_FOR;
    rb_op := rb_handled[1] / 256;
    rb_flags := rb_handled[1] MOD 256;
    rb_c_term := RB_JOIN(rb_handled[2], rb_handled[3]);
    rb_c_owner := RB_JOIN(rb_handled[4], rb_handled[5]);
    rb_c_seq := RB_JOIN(rb_handled[6], rb_handled[7]);
    (* A lease runs from the echoed clock, not from its arrival. *)
    rb_u := RB_SINCE(rb_now, RB_JOIN(rb_handled[9], rb_handled[10]));
    rb_left_ms := RB_DOWN(UINT_TO_UDINT(rb_handled[11]), rb_u);
    rb_ok := rb_handled[0] = 42241 AND rb_handled[8] = rb_boot
      AND rb_sum = RB_JOIN(rb_handled[37], rb_handled[38]);
    IF rb_c_term > rb_term THEN
      rb_ok := rb_ok AND rb_op = 1 AND rb_left_ms > 0;
    ELSE
      rb_ok := rb_ok AND rb_c_term = rb_term AND rb_c_owner = rb_owner
        AND (rb_seq = 0 OR RB_NEWER(rb_c_seq, rb_seq));
    END_IF;
  END_IF;
  IF rb_ok THEN
    rb_seq := rb_c_seq;
    rb_quiet_ms := 0;
  END_IF;

  (* rb_op: 1 claim, 2 keep, 3 standby, 4 promote, 5 renew, 6 hold. *)
  IF rb_ok AND rb_op = 1 THEN
    rb_term := rb_c_term;
    rb_owner := rb_c_owner;
    rb_apply_id := 0;
    rb_freeze_id := 0;
    rb_frozen_id := 0;
  ELSIF rb_ok THEN
    IF rb_op = 3 THEN
      rb_role := 0;
      rb_holding := FALSE;
      rb_lease_ms := 0;
    END_IF;
    IF rb_op <> 2 THEN
      rb_present := RB_FLAG(rb_flags, 1);
      rb_heir := RB_FLAG(rb_flags, 8);
    END_IF;
    rb_freeze_id := RB_JOIN(rb_handled[16], rb_handled[17]);
    rb_freeze_base := RB_JOIN(rb_handled[18], rb_handled[19]);
    rb_c_apply := RB_JOIN(rb_handled[20], rb_handled[21]);
    rb_c_stamp_term := RB_JOIN(rb_handled[24], rb_handled[25]);
    rb_c_stamp_promotion := RB_JOIN(rb_handled[26], rb_handled[27]);
    rb_c_stamp_scan := RB_JOIN64(
      UINT_TO_UDINT(rb_handled[28]), RB_JOIN(rb_handled[29], rb_handled[30]));

    IF rb_c_apply <> 0 AND rb_c_apply <> rb_apply_id THEN
      (* A patch is some words for a primary; a commit is the whole image for a standby. *)
      rb_apply_id := rb_c_apply;
      IF RB_FLAG(rb_flags, 16) THEN
        rb_u := RB_JOIN(rb_handled[33], rb_handled[34]);
        rb_sum := RB_JOIN(rb_handled[35], rb_handled[36]);
        rb_applied := rb_role = 2 AND rb_sum > 0 AND rb_sum <= RB_DOWN(22, rb_u);
        IF rb_applied THEN
          rb_from := UDINT_TO_DINT(rb_u);
          rb_to := UDINT_TO_DINT(rb_u + rb_sum - 1);
        END_IF;
      ELSE
        rb_is_older := RB_OLDER(rb_c_stamp_term, rb_c_stamp_promotion, rb_c_stamp_scan,
          rb_stamp_term, rb_stamp_promotion, rb_stamp_scan);
        rb_applied := rb_role = 0 AND NOT rb_is_older;
        rb_from := 0;
        rb_to := 21;
      END_IF;
      IF rb_applied THEN
        rb_digest := 0;
        FOR rb_page := rb_from / 117 TO rb_to / 117 DO
          rb_start := rb_page * 117;
          rb_offset := rb_page * 123;
          rb_words := 22 - rb_start;
          IF rb_words > 117 THEN rb_words := 117; END_IF;
          (* Each word is read once, so what is applied is what was summed. *)
          rb_sum := DINT_TO_UDINT(rb_page + 1);
          FOR rb_i := 0 TO 3 DO
            rb_head[rb_i] := rb_inbox[rb_offset + rb_i];
            rb_sum := RB_ADLER(rb_sum, rb_head[rb_i]);
          END_FOR;
          FOR rb_i := 0 TO rb_words - 1 DO
            rb_w := rb_inbox[rb_offset + 4 + rb_i];
            rb_staged[rb_start + rb_i] := rb_w;
            rb_sum := RB_ADLER(rb_sum, rb_w);
          END_FOR;
          rb_offset := rb_offset + 4 + rb_words;
          rb_u := RB_JOIN(rb_head[0], rb_head[1]);
          rb_digest := rb_digest + rb_u;
          rb_applied := rb_applied AND NOT RB_NEWER(rb_u, rb_c_apply)
            AND RB_JOIN(rb_head[2], rb_head[3]) = rb_c_owner
            AND RB_JOIN(rb_inbox[rb_offset], rb_inbox[rb_offset + 1]) = rb_sum;
        END_FOR;
        rb_applied := rb_applied AND rb_digest = RB_JOIN(rb_handled[22], rb_handled[23]);
      END_IF;
      IF rb_applied THEN
        FOR rb_i := rb_from TO rb_to DO rb_image[rb_i] := rb_staged[rb_i]; END_FOR;
        IF NOT RB_FLAG(rb_flags, 16) THEN
          rb_stamp_term := rb_c_stamp_term;
          rb_stamp_promotion := rb_c_stamp_promotion;
          rb_stamp_scan := rb_c_stamp_scan;
          rb_age_ms := RB_SINCE(rb_now, RB_JOIN(rb_handled[31], rb_handled[32]));
          IF rb_age_ms >= 2147483648 THEN rb_age_ms := 0; END_IF;
        END_IF;
      END_IF;
      rb_refused := NOT rb_applied;
    END_IF;

    IF rb_op >= 4 AND rb_op <= 6 AND rb_left_ms > 0 THEN
      rb_is_older := RB_OLDER(rb_stamp_term, rb_stamp_promotion, rb_stamp_scan,
        rb_c_stamp_term, rb_c_stamp_promotion, rb_c_stamp_scan);
      IF rb_role = 0 AND rb_op = 4 AND NOT rb_is_older THEN
        rb_role := 1;
        rb_guard_ms := UINT_TO_UDINT(rb_handled[12]);
        rb_promotion := RB_JOIN(rb_handled[14], rb_handled[15]);
        rb_make_up := RB_FLAG(rb_flags, 4);
      END_IF;
      IF rb_role <> 0 THEN
        rb_holding := rb_op = 6 OR RB_FLAG(rb_flags, 2);
        rb_lease_ms := rb_left_ms;
        rb_wire_ms := UINT_TO_UDINT(rb_handled[13]);
        rb_grant_term := rb_c_term;
      END_IF;
    END_IF;
  END_IF;

  rb_takeover := rb_role = 1 AND rb_guard_ms = 0;
  IF rb_takeover THEN rb_role := 2; END_IF;
  rb_run := rb_role = 2;
  rb_outputs := rb_run
    OR (rb_present AND (rb_stamp_term <> 0 OR rb_stamp_promotion <> 0 OR rb_stamp_scan <> 0));
  rb_dt_ms := rb_elapsed;
  IF rb_takeover AND rb_make_up AND rb_age_ms < 1073741824 THEN rb_dt_ms := rb_age_ms; END_IF;
  IF rb_role <> 0 THEN
    rb_passive := FALSE;
  ELSIF RB_SINCE(rb_now, rb_toggled_ms) >= 30 THEN
    rb_passive := NOT rb_passive;
    rb_toggled_ms := rb_now;
  END_IF;

  IF rb_applied OR rb_takeover OR rb_first_scan THEN
    (* From the image to the tags. *)
    mixer := rb_image[0] <> 0;
    drain_valve := rb_image[1] <> 0;
    scan_count := RB_JOIN(rb_image[2], rb_image[3]);
    batch_count := RB_JOIN(rb_image[4], rb_image[5]);
    level := RB_UNPACK_REAL(RB_JOIN(rb_image[6], rb_image[7]));
    level_setpoint := RB_UNPACK_REAL(RB_JOIN(rb_image[8], rb_image[9]));
    level_integral := RB_UNPACK_REAL(RB_JOIN(rb_image[10], rb_image[11]));
    level_last := RB_UNPACK_REAL(RB_JOIN(rb_image[12], rb_image[13]));
    inlet_valve := RB_UNPACK_REAL(RB_JOIN(rb_image[14], rb_image[15]));
    step_elapsed := RB_JOIN(rb_image[16], rb_image[17]);
    run_time := RB_JOIN(rb_image[18], rb_image[19]);
    batch_step := rb_image[20];
    was_drained := rb_image[21] <> 0;
  END_IF;

  IF rb_run THEN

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

    (* From the tags to the image. *)
    IF mixer THEN rb_image[0] := 1; ELSE rb_image[0] := 0; END_IF;
    IF drain_valve THEN rb_image[1] := 1; ELSE rb_image[1] := 0; END_IF;
    rb_u := scan_count;
    rb_image[2] := RB_HIGH(rb_u); rb_image[3] := RB_LOW(rb_u);
    rb_u := batch_count;
    rb_image[4] := RB_HIGH(rb_u); rb_image[5] := RB_LOW(rb_u);
    rb_u := RB_PACK_REAL(level);
    rb_image[6] := RB_HIGH(rb_u); rb_image[7] := RB_LOW(rb_u);
    rb_u := RB_PACK_REAL(level_setpoint);
    rb_image[8] := RB_HIGH(rb_u); rb_image[9] := RB_LOW(rb_u);
    rb_u := RB_PACK_REAL(level_integral);
    rb_image[10] := RB_HIGH(rb_u); rb_image[11] := RB_LOW(rb_u);
    rb_u := RB_PACK_REAL(level_last);
    rb_image[12] := RB_HIGH(rb_u); rb_image[13] := RB_LOW(rb_u);
    rb_u := RB_PACK_REAL(inlet_valve);
    rb_image[14] := RB_HIGH(rb_u); rb_image[15] := RB_LOW(rb_u);
    rb_u := step_elapsed;
    rb_image[16] := RB_HIGH(rb_u); rb_image[17] := RB_LOW(rb_u);
    rb_u := run_time;
    rb_image[18] := RB_HIGH(rb_u); rb_image[19] := RB_LOW(rb_u);
    rb_image[20] := batch_step;
    IF was_drained THEN rb_image[21] := 1; ELSE rb_image[21] := 0; END_IF;
  END_IF;

  rb_at_holding[1000] := rb_image[2];
  rb_at_holding[1001] := rb_image[3];
  rb_at_holding[1002] := rb_image[4];
  rb_at_holding[1003] := rb_image[5];
  rb_at_holding[1004] := rb_image[6];
  rb_at_holding[1005] := rb_image[7];
  rb_at_holding[1006] := rb_image[8];
  rb_at_holding[1007] := rb_image[9];
  rb_at_holding[1008] := rb_image[10];
  rb_at_holding[1009] := rb_image[11];
  rb_at_holding[1010] := rb_image[12];
  rb_at_holding[1011] := rb_image[13];
  rb_at_holding[1014] := rb_image[16];
  rb_at_holding[1015] := rb_image[17];
  rb_at_holding[1016] := rb_image[18];
  rb_at_holding[1017] := rb_image[19];
  rb_at_holding[1018] := rb_image[20];
  rb_at_holding[1019] := rb_image[21];
  IF rb_outputs THEN
    rb_at_coil[8] := rb_image[0] <> 0;
    rb_at_coil[9] := rb_image[1] <> 0;
    rb_at_holding[1012] := rb_image[14];
    rb_at_holding[1013] := rb_image[15];
  ELSE
    rb_at_coil[8] := FALSE;
    rb_at_coil[9] := FALSE;
    rb_at_holding[1012] := 0;
    rb_at_holding[1013] := 0;
  END_IF;


  (* Redundancy block, end of the scan: stamp the state, freeze an image, write the status. *)
  rb_beat := RB_LOW(UINT_TO_UDINT(rb_beat) + 1);
  IF rb_run THEN
    rb_stamp_term := rb_grant_term;
    rb_stamp_promotion := rb_promotion;
    rb_stamp_scan := rb_stamp_scan + 1;
    rb_age_ms := 0;
  END_IF;

  IF rb_freeze_id <> 0 AND rb_freeze_id <> rb_frozen_id THEN
    rb_ok := rb_frozen_id = 0 OR rb_freeze_base <> rb_frozen_id;
    FOR rb_i := 0 TO 63 DO rb_marked[rb_i] := FALSE; END_FOR;
    FOR rb_i := 0 TO 21 DO
      IF rb_ok OR rb_image[rb_i] <> rb_frozen[rb_i] THEN
        rb_marked[rb_i / 117] := TRUE;
        rb_frozen[rb_i] := rb_image[rb_i];
      END_IF;
    END_FOR;
    rb_changed := 0;
    FOR rb_i := 0 TO 63 DO
      rb_changed := rb_changed * 2;
      IF rb_marked[63 - rb_i] THEN rb_changed := rb_changed + 1; END_IF;
    END_FOR;
    FOR rb_page := 0 TO 0 DO
      IF rb_marked[rb_page / 1] THEN
        rb_start := rb_page * 117;
        rb_offset := rb_page * 123;
        rb_words := 22 - rb_start;
        IF rb_words > 117 THEN rb_words := 117; END_IF;
        rb_outbox[rb_offset] := RB_HIGH(rb_freeze_id);
        rb_outbox[rb_offset + 1] := RB_LOW(rb_freeze_id);
        rb_outbox[rb_offset + 2] := RB_HIGH(rb_owner);
        rb_outbox[rb_offset + 3] := RB_LOW(rb_owner);
        FOR rb_i := 0 TO rb_words - 1 DO
          rb_outbox[rb_offset + 4 + rb_i] := rb_image[rb_start + rb_i];
        END_FOR;
        rb_sum := DINT_TO_UDINT(rb_page + 1);
        FOR rb_i := 0 TO rb_words + 3 DO
          rb_sum := RB_ADLER(rb_sum, rb_outbox[rb_offset + rb_i]);
        END_FOR;
        rb_outbox[rb_offset + rb_words + 4] := RB_HIGH(rb_sum);
        rb_outbox[rb_offset + rb_words + 5] := RB_LOW(rb_sum);
      END_IF;
    END_FOR;
    rb_frozen_id := rb_freeze_id;
    rb_frozen_term := rb_stamp_term;
    rb_frozen_promotion := rb_stamp_promotion;
    rb_frozen_scan := rb_stamp_scan;
    rb_frozen_ms := RB_SINCE(rb_now, RB_UP(0, rb_age_ms, 2147483647));
  END_IF;

  rb_status[0] := 42241;
  rb_w := rb_role * 256;
  IF rb_holding THEN rb_w := rb_w + 1; END_IF;
  IF rb_heir THEN rb_w := rb_w + 2; END_IF;
  IF rb_refused THEN rb_w := rb_w + 4; END_IF;
  rb_status[1] := rb_w;
  rb_status[2] := RB_HIGH(rb_term); rb_status[3] := RB_LOW(rb_term);
  rb_status[4] := RB_HIGH(rb_owner); rb_status[5] := RB_LOW(rb_owner);
  rb_status[6] := RB_HIGH(rb_seq); rb_status[7] := RB_LOW(rb_seq);
  rb_status[8] := rb_boot;
  rb_status[9] := RB_HIGH(rb_now); rb_status[10] := RB_LOW(rb_now);
  rb_status[11] := rb_beat;
  rb_status[12] := rb_fault;
  rb_status[13] := RB_HIGH(1952134612); rb_status[14] := RB_LOW(1952134612);
  rb_status[15] := RB_HIGH(1144141019); rb_status[16] := RB_LOW(1144141019);
  rb_status[17] := RB_LOW(rb_lease_ms);
  rb_status[18] := RB_LOW(rb_quiet_ms);
  rb_status[19] := RB_LOW(rb_longest_ms);
  rb_status[20] := RB_LOW(rb_wire_ms);
  rb_w := 0;
  rb_bit := 1;
  FOR rb_i := 0 TO 0 DO
    IF rb_level[rb_i] THEN rb_w := rb_w + rb_bit * 256; END_IF;
    IF rb_has_edge[rb_i] THEN rb_w := rb_w + rb_bit; END_IF;
    rb_bit := rb_bit * 2;
  END_FOR;
  rb_status[21] := rb_w;
  rb_status[22] := RB_HIGH(rb_stamp_term); rb_status[23] := RB_LOW(rb_stamp_term);
  rb_status[24] := RB_HIGH(rb_stamp_promotion); rb_status[25] := RB_LOW(rb_stamp_promotion);
  rb_status[26] := RB_LOW(RB_HIGH64(rb_stamp_scan));
  rb_u := RB_LOW64(rb_stamp_scan);
  rb_status[27] := RB_HIGH(rb_u); rb_status[28] := RB_LOW(rb_u);
  rb_status[29] := RB_HIGH(rb_apply_id); rb_status[30] := RB_LOW(rb_apply_id);
  rb_status[31] := RB_HIGH(rb_frozen_id); rb_status[32] := RB_LOW(rb_frozen_id);
  rb_status[33] := RB_HIGH(rb_frozen_term); rb_status[34] := RB_LOW(rb_frozen_term);
  rb_status[35] := RB_HIGH(rb_frozen_promotion); rb_status[36] := RB_LOW(rb_frozen_promotion);
  rb_status[37] := RB_LOW(RB_HIGH64(rb_frozen_scan));
  rb_u := RB_LOW64(rb_frozen_scan);
  rb_status[38] := RB_HIGH(rb_u); rb_status[39] := RB_LOW(rb_u);
  rb_status[40] := RB_HIGH(rb_frozen_ms); rb_status[41] := RB_LOW(rb_frozen_ms);
  rb_u := RB_HIGH64(rb_changed);
  rb_status[42] := RB_HIGH(rb_u); rb_status[43] := RB_LOW(rb_u);
  rb_u := RB_LOW64(rb_changed);
  rb_status[44] := RB_HIGH(rb_u); rb_status[45] := RB_LOW(rb_u);
  rb_sum := 1;
  FOR rb_i := 0 TO 45 DO rb_sum := RB_ADLER(rb_sum, rb_status[rb_i]); END_FOR;
  rb_status[46] := RB_HIGH(rb_sum); rb_status[47] := RB_LOW(rb_sum);

END_PROGRAM
