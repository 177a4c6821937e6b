#include "splitting.h"

#include <math.h>
#include <string.h>

#define TWO_32 4294967296.0
#define TWO_51 2251799813685248.0

/* Some small targets have 32-bit doubles, which would give other keys. */
typedef char doubles_must_have_64_bits[sizeof(double) == 8 ? 1 : -1];

static double clamp(double x, double least, double most)
{
    return fmin(fmax(x, least), most);
}

/* T of K1, at the number of values v < x if `strictly`, and otherwise v <= x. */
static double table_tail(const struct rules *rules, double x, bool strictly)
{
    const double *knot = rules->numbers, *end = knot + rules->count;
    while (knot < end && (strictly ? knot[0] < x : knot[0] <= x))
        knot += 2;
    if (knot == rules->numbers)
        return 1;
    if (knot == end)
        return 0;
    double v0 = knot[-2], t0 = knot[-1], v1 = knot[0], t1 = knot[1];
    return fmin(t1 + (t0 - t1) * ((v1 - x) / (v1 - v0)), t0);
}

static double normal_tail(double x, double mean, double deviation)
{
    return 0.5 * erfc(((x - mean) / deviation) / 1.4142135623730951);
}

/* F of K1: the chance that a metric exceeds x. */
static double tail_of(const struct rules *rules, double x)
{
    const double *p = rules->numbers;
    switch (rules->family) {
    case UNIFORM:
        return clamp((p[1] - x) / (p[1] - p[0]), 0, 1);
    case EXPONENTIAL:
        return x > 0 ? exp(-x / p[0]) : 1;
    case NORMAL:
        return normal_tail(x, p[0], p[1]);
    case LOGNORMAL:
        return x > 0 ? normal_tail(log(x), p[0], p[1]) : 1;
    default:
        return table_tail(rules, x, false);
    }
}

static uint64_t cell_of(const struct rules *rules, double x, uint64_t draw)
{
    double lo, hi; /* K2 */
    if (rules->step_num) {
        double num = (double)rules->step_num, den = (double)rules->step_den;
        double i = ceil(clamp((x * den) / num, -TWO_51, TWO_51) - 0.5);
        double p = (i * num) / den;
        lo = tail_of(rules, ((i + 0.5) * num) / den);
        hi = tail_of(rules, ((i - 0.5) * num) / den);
        if (x > p)
            hi = lo;
        if (x < p)
            lo = hi;
    } else {
        lo = tail_of(rules, x);
        hi = rules->family == TABLE ? table_tail(rules, x, true) : lo;
    }

    double tail = lo; /* K3 */
    if (hi > lo)
        tail = fmin(lo + (hi - lo) * ((double)draw / (double)DRAW_LIMIT), hi);
    double n = (double)rules->n;
    return (uint64_t)fmin(floor((tail * n) * TWO_32), n * TWO_32 - 1);
}

static uint64_t order_of(double x) /* K4 */
{
    uint64_t bits = 0; /* of both zeros */
    if (x != 0)
        memcpy(&bits, &x, sizeof bits);
    return bits >> 63 ? bits : (uint64_t)INT64_MAX - bits;
}

struct key key_of(const struct rules *rules, double metric, uint64_t draw)
{
    return (struct key){{cell_of(rules, metric, draw), order_of(metric), draw}};
}

static uint64_t limit(const struct window *w)
{
    return w->level == 0 ? w->cells : w->level == 1 ? UINT64_MAX : DRAW_LIMIT;
}

static void whole(struct window *w, uint64_t low, uint64_t high)
{
    w->low = low;
    w->high = w->end = high;
}

static void fresh(struct window *w, uint64_t from)
{
    uint64_t to = from + w->width;
    whole(w, from, to < w->cells ? to : w->cells); /* W7 */
}

static void split(struct window *w, uint64_t a, uint64_t b)
{
    if (b - a == 1) { /* W8 */
        if (w->level == 2) {
            whole(w, a, b);
            return;
        }
        w->prefix[w->level++] = a;
        a = 0;
        b = limit(w);
    }
    w->low = a;
    w->high = a + (b - a) / 2;
    w->end = b;
}

static void move_on(struct window *w)
{
    while (w->level > 0 && w->high == limit(w))
        w->high = w->prefix[--w->level] + 1;
    if (w->level > 0)
        whole(w, w->high, limit(w));
    else if (w->high < w->cells)
        fresh(w, w->high);
    else
        w->exists = false;
}

struct window window_first(const struct rules *rules) /* W1 */
{
    struct window w = {.exists = true, .cells = rules->n << 32};
    w.width = (uint64_t)floor(rules->load * TWO_32 + 0.5);
    fresh(&w, 0);
    return w;
}

void window_next(struct window *w, enum outcome outcome)
{
    if (!w->exists)
        return;
    bool left_half = w->high < w->end;
    if (outcome == COLLISION)
        split(w, w->low, w->high); /* W3 */
    else if (left_half && outcome == IDLE)
        split(w, w->high, w->end); /* W4 */
    else if (left_half)
        whole(w, w->high, w->end); /* W5 */
    else
        move_on(w); /* W6 */
}

bool window_holds(const struct window *w, struct key key) /* W2 */
{
    for (int i = 0; i < w->level; i++)
        if (key.part[i] != w->prefix[i])
            return false;
    return w->exists && w->low <= key.part[w->level] && key.part[w->level] < w->high;
}
