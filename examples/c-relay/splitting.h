/* Keys and windows: clauses K and W of docs/protocol.
 *
 * No I/O, heap or global state. Needs 64-bit IEEE 754 doubles and -ffp-contract=off. */
#ifndef SPLITTING_H
#define SPLITTING_H

#include <stdbool.h>
#include <stdint.h>

#define MAX_NUMBERS 1024 /* a table of 512 knots */
#define DRAW_LIMIT (UINT64_C(1) << 53)

enum family { UNIFORM, EXPONENTIAL, NORMAL, LOGNORMAL, TABLE };
enum outcome { IDLE, SUCCESS, COLLISION, RECHECK }; /* the codes on the wire */

struct rules { /* a law line */
    enum family family;
    int count;
    double numbers[MAX_NUMBERS];
    uint64_t step_num, step_den; /* 0 without a step */
    uint64_t n;
    double load;
};

struct key {
    uint64_t part[3]; /* cell, order, draw */
};

struct window {
    bool exists;
    int level; /* the length of the prefix */
    uint64_t prefix[2], low, high, end;
    uint64_t cells, width;
};

/* The metric may be infinite, but not NaN. The draw is below DRAW_LIMIT. */
struct key key_of(const struct rules *rules, double metric, uint64_t draw);

struct window window_first(const struct rules *rules);
void window_next(struct window *w, enum outcome outcome);
bool window_holds(const struct window *w, struct key key);

#endif
