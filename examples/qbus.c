/*
 * Uses /dev/qbus as ProviewR's card methods do: copies both words of a digital input card to a
 * digital output card, once.
 *
 *     taktio qbus serve examples/pss9000.toml
 *     cc -o qbus examples/qbus.c && ./qbus 017776100 017776000
 */
#define _POSIX_C_SOURCE 200809L
#include <fcntl.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

struct record {
    uint32_t address;
    uint32_t data;
};

static int fail(const char *what)
{
    perror(what);
    return 1;
}

int main(int argc, char **argv)
{
    if (argc != 3) {
        fputs("usage: qbus INPUT-ADDRESS OUTPUT-ADDRESS\n", stderr);
        return 2;
    }
    uint32_t from = strtoul(argv[1], NULL, 0), to = strtoul(argv[2], NULL, 0);
    int bus = open("/dev/qbus", O_RDWR);
    if (bus == -1)
        return fail("/dev/qbus");

    for (uint32_t offset = 0; offset < 4; offset += 2) {
        /* The driver takes the address from the buffer that it reads into. */
        struct record word = { .address = from + offset };
        if (read(bus, &word, sizeof(word)) == -1)
            return fail("the input card");
        printf("%04x\n", (unsigned)word.data);
        word.address = to + offset;
        if (write(bus, &word, sizeof(word)) == -1)
            return fail("the output card");
    }
    return close(bus) == -1;
}
