(* An ordinary program, which knows nothing of redundancy: a seal-in, a dose that must be given
   only once, and a speed that an HMI sets. *)
PROGRAM mixer
  VAR
    start_button AT %IX0.0 : BOOL;
    stop_button AT %IX0.1 : BOOL;
    motor AT %QX0.0 : BOOL;
    dose_valve AT %QX0.1 : BOOL;
    speed AT %QW0 : INT;
    doses_given AT %QW1 : INT;
    speed_wanted AT %MW0 : INT := 30;
  END_VAR
  VAR
    dose : TP;
    doses : CTU;
  END_VAR

  motor := (motor OR start_button) AND NOT stop_button;
  speed := SEL(motor, 0, speed_wanted);
  dose(IN := motor, PT := T#300ms, Q => dose_valve);
  doses(CU := dose_valve, PV := 1000, CV => doses_given);
END_PROGRAM

CONFIGURATION Config0
  RESOURCE Res0 ON PLC
    TASK task0(INTERVAL := T#${scan_ms}ms, PRIORITY := 0);
    PROGRAM instance0 WITH task0 : mixer;
  END_RESOURCE
END_CONFIGURATION
