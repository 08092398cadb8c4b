CONFIGURATION Config0
  RESOURCE Res0 ON PLC
    TASK rb_task(INTERVAL := T#${scan_ms}ms, PRIORITY := 0);
    PROGRAM rb_instance WITH rb_task : plcsup_main;
  END_RESOURCE
END_CONFIGURATION
