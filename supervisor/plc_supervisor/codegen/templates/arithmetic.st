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
