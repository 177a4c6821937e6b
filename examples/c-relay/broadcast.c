#include "broadcast.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#define DIGITS "0123456789"
#define MAX_COUNTER ((UINT64_C(1) << 53) - 1)

static size_t length(const char *value)
{
    return strcspn(value, " \n");
}

/* What follows `word` and `mark` at the start of `text`, or NULL. */
static const char *after(const char *text, const char *word, char mark)
{
    size_t size = strlen(word);
    return strncmp(text, word, size) == 0 && text[size] == mark ? text + size + 1 : NULL;
}

const char *field(const char *line, const char *key)
{
    for (;; line++) {
        const char *value = after(line, key, '=');
        if (value)
            return value;
        line += length(line);
        if (*line != ' ')
            return NULL;
    }
}

static bool equals(const char *value, const char *word)
{
    return value && length(value) == strlen(word) && strncmp(value, word, strlen(word)) == 0;
}

/* `integer` and `number` give the end of what they read, or NULL. */
static const char *integer(const char *text, uint64_t least, uint64_t most, uint64_t *out)
{
    size_t size = text ? strspn(text, DIGITS) : 0;
    if (size == 0)
        return NULL;
    *out = strtoull(text, NULL, 10); /* an overflow gives more than any `most` */
    return least <= *out && *out <= most ? text + size : NULL;
}

static const char *number(const char *text, double *out)
{
    size_t size = text ? strspn(text, DIGITS "+-.eE") : 0;
    if (size == 0)
        return NULL;
    char *end;
    *out = strtod(text, &end);
    return end == text + size && isfinite(*out) ? end : NULL;
}

static bool ends(const char *rest)
{
    return rest && length(rest) == 0;
}

static bool valid_law(const struct rules *rules)
{
    const double *p = rules->numbers;
    int count = rules->count;
    switch (rules->family) {
    case UNIFORM:
        return count == 2 && p[0] < p[1] && isfinite(p[1] - p[0]);
    case EXPONENTIAL:
        return count == 1 && p[0] > 0;
    case NORMAL:
    case LOGNORMAL:
        return count == 2 && p[1] > 0;
    default:
        if (count < 4 || count % 2 || p[1] != 1 || p[count - 1] != 0)
            return false;
        for (int i = 2; i < count; i += 2)
            if (p[i] < p[i - 2] || p[i + 1] > p[i - 1])
                return false;
        return isfinite(p[count - 2] - p[0]);
    }
}

static bool read_rules(const char *line, struct rules *rules)
{
    static const char *const families[] = {"uniform", "exponential", "normal", "lognormal", "table"};
    const char *at = NULL;
    for (int i = UNIFORM; i <= TABLE && !at; i++) {
        at = after(field(line, "law"), families[i], ':');
        rules->family = (enum family)i;
    }
    rules->count = 0;
    while ((at = number(at, &rules->numbers[rules->count++])) && *at == ',') {
        if (rules->count == MAX_NUMBERS)
            return false;
        at++;
    }
    if (!ends(at) || !valid_law(rules))
        return false;

    rules->step_num = rules->step_den = 0;
    if ((at = field(line, "step"))) {
        at = integer(at, 1, 1000000000, &rules->step_num);
        if (!at || *at != '/' || !ends(integer(at + 1, 1, 1000000000, &rules->step_den)))
            return false;
    }
    return ends(integer(field(line, "n"), 1, 100000, &rules->n)) &&
           ends(number(field(line, "load"), &rules->load)) && 0.001 <= rules->load &&
           rules->load <= 100;
}

/* Finds the window by playing the round's outcomes from slot 1 (R4). */
static bool replay(const char *hex, struct broadcast *b)
{
    if (length(hex) != b->slot / 2 || strspn(hex, DIGITS "abcdef") != b->slot / 2)
        return false;
    b->window = window_first(&b->rules);
    for (size_t i = 0; i < b->slot / 2; i++) {
        int digit = hex[i] <= '9' ? hex[i] - '0' : hex[i] - 'a' + 10;
        window_next(&b->window, (enum outcome)(digit >> 2));
        if (2 * i + 2 < b->slot)
            window_next(&b->window, (enum outcome)(digit & 3));
        else if (digit & 3)
            return false; /* the spare bits */
    }
    return true;
}

bool read_broadcast(const char *text, struct broadcast *b)
{
    static const char id_characters[] =
        DIGITS "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz_-";
    const char *sink = field(text, "sink"), *clock = field(text, "clock");
    size_t size = sink ? strspn(sink, id_characters) : 0;
    b->timed = equals(clock, "timed");
    if (!equals(field(text, "v"), "1") || size < 1 || size > MAX_ID || !ends(sink + size) ||
        !ends(integer(field(text, "tick"), 0, MAX_COUNTER, &b->tick)) ||
        !(b->timed || equals(clock, "lockstep")))
        return false;
    memcpy(b->sink, sink, size);
    b->sink[size] = '\0';

    const char *law_line = NULL, *line = text;
    while ((line = strchr(line, '\n')) && !after(++line, "round", '='))
        if (after(line, "law", '='))
            law_line = line;
    b->round_line = line;
    if (!line)
        return true;

    if (!ends(integer(field(line, "round"), 0, MAX_COUNTER, &b->round)) ||
        !ends(integer(field(line, "slot"), 1, 1000000, &b->slot)))
        return false;
    b->poll = field(line, "ask") != NULL;
    const char *hex = field(line, "outcomes");
    return b->poll || (law_line && read_rules(law_line, &b->rules) && replay(hex ? hex : "", b));
}
