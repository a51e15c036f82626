/*
 * A PLC in C, for examples/powerlink.toml. It closes the drain and runs the pump
 * until the pump reports that it is running.
 *
 *     cc examples/plc.c $(pkg-config --cflags --libs taktio) -o plc
 *     ./plc examples/powerlink.toml --simulate
 */
#include <stdio.h>
#include <string.h>
#include <taktio.h>

#define LAST_SCAN 6000

struct tank {
	int32_t pump, pump_running, drain, level;
	bool started;
};

static void control(taktio_scan *scan, void *context)
{
	struct tank *tank = context;

	/* A level that is not good counts as full. */
	bool has_room = taktio_get_float(scan, tank->level, 100.0) < 80.0;

	taktio_set_float(scan, tank->drain, 0.0);
	taktio_set_bool(scan, tank->pump, has_room);
	tank->started = taktio_get_bool(scan, tank->pump_running, false);
	if (tank->started || taktio_scan_number(scan) == LAST_SCAN)
		taktio_scan_stop(scan);
}

static int run(taktio_task *task, struct tank *tank)
{
	if (!task ||
	    (tank->pump = taktio_output(task, "tank.pump", TAKTIO_TYPE_BOOL)) < 0 ||
	    (tank->drain = taktio_output(task, "tank.drain", TAKTIO_TYPE_FLOAT)) < 0 ||
	    (tank->pump_running = taktio_input(task, "tank.pump_running", TAKTIO_TYPE_BOOL)) < 0 ||
	    (tank->level = taktio_input(task, "tank.level", TAKTIO_TYPE_FLOAT)) < 0)
		return -1;
	return taktio_task_run(task, control, tank);
}

int main(int argc, char **argv)
{
	bool simulate = argc == 3 && strcmp(argv[2], "--simulate") == 0;

	if (argc != 2 && !simulate) {
		fprintf(stderr, "usage: plc PLANT [--simulate]\n");
		return 2;
	}

	struct tank tank = { 0 };
	taktio_plant *plant = taktio_start(argv[1], simulate ? TAKTIO_SIMULATE : 0);
	taktio_task *task = plant ? taktio_task_claim(plant, "fast") : NULL;

	if (run(task, &tank) < 0)
		fprintf(stderr, "error: %s\n", taktio_last_error());
	else
		puts(tank.started ? "the pump is running" : "the pump did not start");
	taktio_task_free(task);
	taktio_close(plant);
	return !tank.started;
}
