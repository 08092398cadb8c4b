(* What Structured Text cannot say, as C in matiec's pragmas. OpenPLC's own timers count scans,
   so the lease takes its time from the operating system. *)

FUNCTION RB_CLOCK : UDINT
  VAR_INPUT unused : BOOL; END_VAR
  RB_CLOCK := 0;
  (* A function cannot include time.h, so this declares the call itself. Clock 1 is the Linux
     CLOCK_MONOTONIC. *)
  {extern int rb_gettime(int, long *) __asm__("clock_gettime"); long t[2]; rb_gettime(1, t); RB_CLOCK = (UDINT)t[0] * 1000u + (UDINT)(t[1] / 1000000);}
END_FUNCTION

FUNCTION RB_PACK_REAL : UDINT
  VAR_INPUT x : REAL; END_VAR
  RB_PACK_REAL := 0;
  {memcpy(&RB_PACK_REAL, &X, 4);}
END_FUNCTION

FUNCTION RB_UNPACK_REAL : REAL
  VAR_INPUT x : UDINT; END_VAR
  RB_UNPACK_REAL := 0.0;
  {memcpy(&RB_UNPACK_REAL, &X, 4);}
END_FUNCTION

FUNCTION RB_PACK_LREAL : ULINT
  VAR_INPUT x : LREAL; END_VAR
  RB_PACK_LREAL := 0;
  {memcpy(&RB_PACK_LREAL, &X, 8);}
END_FUNCTION

FUNCTION RB_UNPACK_LREAL : LREAL
  VAR_INPUT x : ULINT; END_VAR
  RB_UNPACK_LREAL := 0.0;
  {memcpy(&RB_UNPACK_LREAL, &X, 8);}
END_FUNCTION

FUNCTION RB_PACK_TIME : UDINT
  VAR_INPUT x : TIME; END_VAR
  RB_PACK_TIME := 0;
  {RB_PACK_TIME = (UDINT)((LINT)X.tv_sec * 1000 + X.tv_nsec / 1000000);}
END_FUNCTION

FUNCTION RB_UNPACK_TIME : TIME
  VAR_INPUT x : UDINT; END_VAR
  RB_UNPACK_TIME := T#0s;
  {RB_UNPACK_TIME.tv_sec = (DINT)X / 1000; RB_UNPACK_TIME.tv_nsec = (DINT)X % 1000 * 1000000;}
END_FUNCTION

FUNCTION RB_PACK_TOD : UDINT
  VAR_INPUT x : TOD; END_VAR
  RB_PACK_TOD := 0;
  {RB_PACK_TOD = (UDINT)((LINT)X.tv_sec * 1000 + X.tv_nsec / 1000000);}
END_FUNCTION

FUNCTION RB_UNPACK_TOD : TOD
  VAR_INPUT x : UDINT; END_VAR
  RB_UNPACK_TOD := TOD#00:00:00;
  {RB_UNPACK_TOD.tv_sec = (UDINT)X / 1000; RB_UNPACK_TOD.tv_nsec = (UDINT)X % 1000 * 1000000;}
END_FUNCTION

FUNCTION RB_PACK_DATE : UDINT
  VAR_INPUT x : DATE; END_VAR
  RB_PACK_DATE := 0;
  {RB_PACK_DATE = (UDINT)X.tv_sec;}
END_FUNCTION

FUNCTION RB_UNPACK_DATE : DATE
  VAR_INPUT x : UDINT; END_VAR
  RB_UNPACK_DATE := D#1970-01-01;
  {RB_UNPACK_DATE.tv_sec = X; RB_UNPACK_DATE.tv_nsec = 0;}
END_FUNCTION

FUNCTION RB_PACK_DT : UDINT
  VAR_INPUT x : DT; END_VAR
  RB_PACK_DT := 0;
  {RB_PACK_DT = (UDINT)X.tv_sec;}
END_FUNCTION

FUNCTION RB_UNPACK_DT : DT
  VAR_INPUT x : UDINT; END_VAR
  RB_UNPACK_DT := DT#1970-01-01-00:00:00;
  {RB_UNPACK_DT.tv_sec = X; RB_UNPACK_DT.tv_nsec = 0;}
END_FUNCTION

(* Character n of a text, from 0; 0 past its end. *)
FUNCTION RB_TEXT_GET : UINT
  VAR_INPUT x : STRING; n : DINT; END_VAR
  RB_TEXT_GET := 0;
  {if (N < X.len) RB_TEXT_GET = X.body[N];}
END_FUNCTION

(* Appends a character, unless it is 0 or the text ended before position n. *)
FUNCTION RB_TEXT_PUT : STRING
  VAR_INPUT x : STRING; n : DINT; code : UINT; END_VAR
  RB_TEXT_PUT := x;
  {if (CODE && N == X.len) RB_TEXT_PUT.body[RB_TEXT_PUT.len++] = CODE;}
END_FUNCTION

