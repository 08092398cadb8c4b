(* Your logic. `plcsup generate` copies it into the program and never changes this file.
   Tags are variables already. Only tags reach the standby, so keep all state in them. *)
VAR
  delay : RB_TON;
END_VAR

(* plcsup: inputs *)
(* Every scan, in any role. Set rb_fault here, and with interlock wires rb_wire[k] from the input
   of the k-th other PLC. *)

(* plcsup: logic *)
(* Only in the primary. For example, with BOOL tags start and motor and a UDINT tag start_timer:
     delay(IN := start, PT := 2000, dt_ms := rb_dt_ms, memory := start_timer);
     motor := delay.Q; *)

(* plcsup: outputs *)
(* Every scan, in any role. Drive I/O only while rb_outputs is TRUE, and with interlock wires copy
   rb_passive to this PLC's wire. *)
