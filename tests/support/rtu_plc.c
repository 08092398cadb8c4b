/* A libmodbus RTU server, unit 1, that behaves like a PLC in direct mode.
 * holding:0 is a heartbeat; holding:10 counts scans while coil:0 is on; input:n holds n. */
#include <errno.h>
#include <modbus/modbus.h>
#include <stdio.h>
#include <time.h>

static long scans_so_far(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * 50 + now.tv_nsec / 20000000;
}

int main(int argc, char **argv) {
    modbus_t *line = argc == 2 ? modbus_new_rtu(argv[1], 115200, 'N', 8, 1) : NULL;
    modbus_mapping_t *memory = modbus_mapping_new(100, 100, 500, 500);
    if (!line || !memory || modbus_set_slave(line, 1) || modbus_connect(line)) {
        perror("rtu_plc");
        return 1;
    }
    for (int n = 0; n < 500; n++) memory->tab_input_registers[n] = n;
    puts("ready");
    fflush(stdout);
    for (long done = scans_so_far();;) {
        uint8_t request[MODBUS_RTU_MAX_ADU_LENGTH];
        int size = modbus_receive(line, request);
        if (size < 0 && errno != ETIMEDOUT && errno < MODBUS_ENOBASE) return 0;
        long due = scans_so_far() - done;
        done += due;
        memory->tab_registers[0] += due;
        if (memory->tab_bits[0]) memory->tab_registers[10] += due;
        if (size > 0) modbus_reply(line, request, size, memory);
    }
}
