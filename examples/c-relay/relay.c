/* A relay on libmosquitto: clauses G and R of docs/protocol, and the Will of O4.
 * docs/implement/c.md lists its settings. It serves one run after another until it is killed. */
#define _POSIX_C_SOURCE 200809L

#include <inttypes.h>
#include <math.h>
#include <mosquitto.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "broadcast.h"

#ifndef MAX_BROADCAST
#define MAX_BROADCAST (1024 * 1024) /* R11 lets a small device use 4096 */
#endif
#define MAX_NAME 128
#define MAX_ESCAPED (3 * MAX_NAME + 1)
#define MAX_ROOT 256
#define MAX_TOPIC (MAX_ROOT + 2 * MAX_ESCAPED + 32)

static char id[13], run[MAX_ESCAPED], name[MAX_ESCAPED];
static const char *root;
static FILE *entropy;

static struct { /* all that a relay remembers (R5, R6) */
    char sink[MAX_ID + 1];
    uint64_t tick, round, draw;
    double metric;
} held;

static void stop(const char *what, const char *why)
{
    fprintf(stderr, "relay: %s: %s\n", what, why);
    exit(2);
}

static const char *setting(const char *variable, const char *otherwise)
{
    const char *value = getenv(variable);
    if (!value && !otherwise)
        stop(variable, "not set");
    return value ? value : otherwise;
}

/* The hardware: a device has its own random_bits, read_metric and publish. */

static uint64_t random_bits(void)
{
    uint64_t bits;
    if (!entropy || fread(&bits, sizeof bits, 1, entropy) != 1)
        stop("RELAYSPLIT_RANDOM_FILE", "cannot read random bytes");
    return bits;
}

/* NaN sits the round out. */
static double parse_metric(const char *text)
{
    char *end;
    double metric = strtod(text, &end);
    return end > text && strchr(" \t\r\n", *end) ? metric : NAN;
}

#ifdef TEST_METRIC
static double read_metric(const struct broadcast *b)
{
    const char *text = field(b->round_line, "test_metric");
    return parse_metric(text ? text : "NA");
}
#else
static const char *metric_file;

/* A file of L lines gives round R its line R mod L, so a single line serves every round. */
static double read_metric(const struct broadcast *b)
{
    FILE *file = fopen(metric_file, "r");
    if (!file) {
        perror(metric_file);
        return NAN;
    }
    char *line = NULL;
    size_t room = 0;
    uint64_t lines = 0;
    double metric = NAN;
    while (getline(&line, &room, file) > 0)
        lines++;
    rewind(file);
    for (uint64_t i = 0; i < lines && getline(&line, &room, file) > 0; i++)
        if (i == b->round % lines)
            metric = parse_metric(line);
    free(line);
    fclose(file);
    return metric;
}
#endif

static void publish(struct mosquitto *client, const char *kind, const char *payload)
{
    char topic[MAX_TOPIC];
    snprintf(topic, sizeof topic, "%s/%s/relay/%s/%s", root, run, name, kind);
    /* If this is lost, the sink repeats its broadcast (G3). */
    mosquitto_publish(client, NULL, topic, (int)strlen(payload), payload, 0, false);
}

/* The protocol. */

static void answer(struct mosquitto *client, const struct broadcast *b)
{
    bool same_sink = strcmp(b->sink, held.sink) == 0;
    bool same_round = same_sink && b->round_line && b->round == held.round;
    if (same_sink && b->tick < held.tick) { /* stale */
        if (!(b->timed && same_round)) /* R10 */
            return;
    } else if (b->round_line && !same_round) { /* R5, R6 */
        strcpy(held.sink, b->sink);
        held.tick = b->tick;
        held.round = b->round;
        held.metric = read_metric(b);
        held.draw = random_bits() % DRAW_LIMIT; /* R7 */
    } else if (same_sink) {
        held.tick = b->tick;
    }

    bool burst = b->round_line && !b->poll && !isnan(held.metric) && /* R3 */
                 window_holds(&b->window, key_of(&b->rules, held.metric, held.draw));

    char payload[192];
    int head = sprintf(payload, "v=1 id=%s sink=%s tick=%" PRIu64, id, b->sink, b->tick);
    if (burst) {
        sprintf(payload + head, " round=%" PRIu64 " slot=%" PRIu64, b->round, b->slot);
        publish(client, "burst", payload);
    }
    if (!b->timed) { /* R1, R9 */
        sprintf(payload + head, " bursts=%d", burst);
        publish(client, "done", payload);
    }
}

static void on_message(struct mosquitto *client, void *unused, const struct mosquitto_message *m)
{
    static char text[MAX_BROADCAST + 1];
    static struct broadcast b;
    (void)unused;
    if (m->retain || m->payloadlen == 0 || m->payloadlen > MAX_BROADCAST) /* G4, R11 */
        return;
    size_t size = (size_t)m->payloadlen;
    memcpy(text, m->payload, size);
    text[size] = '\0';
    if (strlen(text) == size && read_broadcast(text, &b))
        answer(client, &b);
}

/* The connection. */

static void on_connect(struct mosquitto *client, void *unused, int refusal)
{
    char topic[MAX_TOPIC];
    (void)unused;
    if (refusal) {
        fprintf(stderr, "relay: %s\n", mosquitto_connack_string(refusal));
        return;
    }
    snprintf(topic, sizeof topic, "%s/%s/sink/slot", root, run);
    mosquitto_subscribe(client, NULL, topic, 0); /* on every connection (G9) */
}

static void escape(const char *variable, const char *otherwise, char *out) /* G1 */
{
    const char *text = setting(variable, otherwise);
    if (!*text || strlen(text) > MAX_NAME)
        stop(variable, "must have 1 to 128 bytes");
    for (; *text; text++) {
        unsigned char c = (unsigned char)*text;
        bool plain = (c >= 'A' && c <= 'Z') || (c >= 'a' && c <= 'z') || (c >= '0' && c <= '9') ||
                     c == '_' || c == '-';
        out += sprintf(out, plain ? "%c" : "%%%02X", c);
    }
}

/* Gives the port, and puts the host in a buffer of 256 bytes. */
static int read_url(const char *url, char *host)
{
    int length = 0;
    long port = 1883;
    sscanf(url, "mqtt://%255[^:/@]%n", host, &length);
    char *rest = (char *)url + length;
    if (*rest == ':')
        port = strtol(rest + 1, &rest, 10);
    if (!length || port < 1 || port > 65535 || (*rest && strcmp(rest, "/") != 0))
        stop("RELAYSPLIT_BROKER", "must be mqtt://HOST or mqtt://HOST:PORT");
    return (int)port;
}

int main(void)
{
    char host[256];
    const char *broker = setting("RELAYSPLIT_BROKER", "mqtt://127.0.0.1");
    int port = read_url(broker, host);
    root = setting("RELAYSPLIT_TOPIC_ROOT", "relaysplit");
    if (!*root || strlen(root) > MAX_ROOT || strpbrk(root, "+#"))
        stop("RELAYSPLIT_TOPIC_ROOT", "must have 1 to 256 bytes, and no + or #");
    escape("RELAYSPLIT_RUN", "default", run);
    escape("RELAYSPLIT_NAME", NULL, name);
#ifndef TEST_METRIC
    metric_file = setting("RELAYSPLIT_METRIC_FILE", NULL);
#endif
    entropy = fopen(setting("RELAYSPLIT_RANDOM_FILE", "/dev/urandom"), "rb");
    snprintf(id, sizeof id, "%012" PRIx64, random_bits() >> 16); /* G8 */

    mosquitto_lib_init();
    struct mosquitto *client = mosquitto_new(id, true, NULL);
    if (!client)
        stop("libmosquitto", "cannot make a client");
    mosquitto_int_option(client, MOSQ_OPT_TCP_NODELAY, 1); /* or `done` waits behind `burst` */
    const char *user = setting("RELAYSPLIT_USERNAME", "");
    if (*user && mosquitto_username_pw_set(client, user, getenv("RELAYSPLIT_PASSWORD")))
        stop("RELAYSPLIT_USERNAME", "must be UTF-8 text");
    mosquitto_connect_callback_set(client, on_connect);
    mosquitto_message_callback_set(client, on_message);

    char topic[MAX_TOPIC], bye[32];
    snprintf(topic, sizeof topic, "%s/%s/relay/%s/bye", root, run, name);
    mosquitto_will_set(client, topic, sprintf(bye, "v=1 id=%s", id), bye, 0, false); /* O4 */

    for (;; sleep(1)) { /* G9 */
        int error = mosquitto_connect(client, host, port, 30);
        while (!error)
            error = mosquitto_loop(client, 1000, 1);
        fprintf(stderr, "relay: %s: %s\n", broker, mosquitto_strerror(error));
    }
}
