(* State in every shape: nested arrays and structures, texts, times, globals of each kind, one
   address under two names, a program that runs twice, an event task, and names like ours. *)
TYPE
  colour : (red, green, blue) := green;
  lamp : (dark, red);
  percent : INT (0..100);
  speed : REAL := 1.5;
  row : ARRAY[1..3] OF INT := [1, 2(7)];
  part : STRUCT tint : colour; sizes : row; made : DT; label : STRING := 'none'; END_STRUCT;
END_TYPE

FUNCTION shift : INT
  VAR_INPUT by_how : INT := 2; END_VAR
  VAR_IN_OUT total : INT; END_VAR
  VAR_OUTPUT is_odd : BOOL; END_VAR
  total := (total + by_how) MOD 1000;
  is_odd := total MOD 2 = 1;
  shift := total;
END_FUNCTION

FUNCTION_BLOCK tally
  VAR_INPUT tick : BOOL; weight : INT := 3; END_VAR
  VAR_OUTPUT sum : INT; END_VAR
  VAR_TEMP scratch : INT; END_VAR
  VAR_EXTERNAL all_ticks : ULINT; END_VAR
  scratch := scratch + weight;
  IF NOT tick THEN RETURN; END_IF;
  sum := (sum + scratch) MOD 999;
  all_ticks := all_ticks + 1;
END_FUNCTION_BLOCK

PROGRAM store
  VAR
    put AT %IX0.0 : BOOL; turn AT %IX0.1 : BOOL; raw AT %IW0 : INT;
    digest AT %MD0 : DINT; letters AT %QW0 : INT; late AT %QX0.0 : BOOL; level AT %QW1 : INT;
    rung AT %MW0 : INT; lit AT %QX0.1 : BOOL;
    gain AT %ML1023 : LREAL := 0.25; middle AT %ML1000 : LINT;
  END_VAR
  VAR CONSTANT slots : INT := 2; END_VAR
  VAR
    parts : ARRAY[0..1] OF part;
    grid : ARRAY[-1..0, 1..2] OF SINT := [1, -2, 3, -4];
    flags : ARRAY[0..20] OF BOOL;
    signal : lamp; fill : percent; pace : speed;
    rb_run, rb_time : INT; bits : BYTE := 16#81; mask : LWORD := 1;
    spent : TIME; hour : TOD := TOD#23:59:59; day : DATE := D#2024-02-29;
    i, j, k : INT; odd : BOOL; counted : tally := (weight := 5);
  END_VAR
  VAR_EXTERNAL shared : tally; newest : part; all_ticks : ULINT; END_VAR

  IF put THEN
    rb_run := (rb_run + 1) MOD slots;
    parts[rb_run].sizes[ABS(raw MOD 3) + 1] := raw MOD 50;
    parts[rb_run].made := parts[rb_run].made + T#1050ms;
    parts[rb_run].label := RIGHT(CONCAT(parts[1 - rb_run].label, INT_TO_STRING(raw)), 9);
    CASE parts[rb_run].tint OF
      colour#red, colour#green: parts[rb_run].tint := blue; signal := lamp#red;
    ELSE
      parts[rb_run].tint := colour#red; signal := dark;
    END_CASE;
    newest := parts[rb_run];
    spent := spent + T#1300ms;
    hour := hour + T#1ms;
  END_IF;
  IF turn THEN
    bits := ROL(bits, 1); mask := ROR(mask, 7); pace := pace * -0.9 + 1.0;
    grid[-rb_run, 1] := grid[-1, 2] + grid[0, 1] - 3;
    flags[ABS(raw MOD 21)] := NOT flags[20];
    fill := raw MOD 120;
    k := shift(total := rb_time, is_odd => odd) + shift(by_how := 5, total := rb_time);
    IF shift(total := rung, is_odd => lit) > 9 THEN rung := shift(total := rung) - 9; END_IF;
    day := DT_TO_DATE(CONCAT_DATE_TOD(day, hour) + T#1d);
  END_IF;
  counted(tick := put);
  shared.tick := turn; shared.weight := rb_run; shared();
  digest := INT_TO_DINT(k + counted.sum + shared.sum + BYTE_TO_INT(bits)) + REAL_TO_DINT(pace * 64.0);
  FOR i := 1 TO 0 BY -1 DO
    j := 0;
    REPEAT
      j := j + 1;
      digest := digest + INT_TO_DINT(parts[i].sizes[j] * j);
      IF j = 3 THEN EXIT; END_IF;
      digest := digest + SINT_TO_DINT(grid[-i, j]);
    UNTIL FALSE END_REPEAT;
  END_FOR;
  i := 0;
  WHILE i < 20 AND NOT flags[i] DO i := i + 1; END_WHILE;
  letters := LEN(newest.label) + FIND(parts[0].label, '1') * 16 + i * 256;
  level := fill + SEL(signal = dark, 0, 1000) + SEL(newest.tint = blue, 0, 2000);
  late := spent > T#5s XOR odd XOR hour > TOD#23:59:59.010;
  middle := ULINT_TO_LINT(all_ticks) + LWORD_TO_LINT(SHR(mask, 8)) + DT_TO_LINT(newest.made)
    + DATE_TO_LINT(day) + LREAL_TO_LINT(gain);
END_PROGRAM

PROGRAM counter
  VAR count : INT; END_VAR
  VAR also_put AT %IX0.0 : BOOL; END_VAR
  VAR_EXTERNAL last_count : INT; END_VAR
  IF also_put THEN count := (count + 3) MOD 77; END_IF;
  last_count := count;
END_PROGRAM

CONFIGURATION Config0
  VAR_GLOBAL shared : tally; newest : part; all_ticks : ULINT; END_VAR
  VAR_GLOBAL alarm AT %IX0.2 : BOOL; last_count AT %QW2 : INT; END_VAR
  RESOURCE Res0 ON PLC
    TASK fast(INTERVAL := T#20ms, PRIORITY := 0);
    TASK slow(INTERVAL := T#50ms, PRIORITY := 1);
    TASK on_alarm(SINGLE := alarm, PRIORITY := 2);
    PROGRAM slowly WITH slow : counter;
    PROGRAM main WITH fast : store;
    PROGRAM alarmed WITH on_alarm : counter;
  END_RESOURCE
END_CONFIGURATION
