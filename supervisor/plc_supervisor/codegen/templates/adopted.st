PROGRAM plcsup_main
$variables
$declarations
  rb_clock_ms := RB_CLOCK(TRUE);
$read_windows

  IF rb_run THEN
    (* What an HMI has written since the last scan, before a patch can bring the image back. *)
$pack_located
  END_IF;

$begin

  IF rb_applied OR rb_takeover THEN
    (* From the image to the variables. *)
$unpack
  END_IF;

  IF rb_run THEN
$logic
  END_IF;

  IF rb_run OR rb_first_scan THEN
    (* From the variables to the image. A blank PLC's image is the initial values. *)
$pack
  END_IF;

  IF NOT rb_run THEN
    (* A standby shows its image, whatever an HMI writes to it. *)
$show
  END_IF;

$end
$write_windows
END_PROGRAM
