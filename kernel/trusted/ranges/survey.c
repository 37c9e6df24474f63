/* The neurons' ranges on many boxes, for callers outside the kernel. */
#include "kernel.h"

typedef struct {
    int64_t count, depth; /* only this many layers are bounded */
    double *boxes; /* [count][low, high][variable] */
    double *ranges; /* [count][least, most][track][neuron], tightened in place */
} Survey;
MIRRORED(Survey, &s.count, &s.depth, &s.boxes, &s.ranges)

/* Layers past an overflow keep the ranges that they came with. */
EXPORT bool survey(const Network *net, Survey *job) {
    Work work;
    Network front = *net;
    open_work(&work, net, TRACKS);
    front.depth = job->depth;
    work.net = &front;
    bool ready = !work.arena.failed;
    for (int64_t k = 0; ready && k < job->count; k++) {
        double *ends = job->boxes + 2 * k * net->variables;
        Box box = {.low = ends, .high = ends + net->variables};
        for (int track = 0; track < TRACKS; track++) {
            box.least[track] = job->ranges + (2 * TRACKS * k + track) * net->neurons;
            box.most[track] = box.least[track] + TRACKS * net->neurons;
        }
        propagate(&work, &box);
    }
    close_work(&work);
    return ready;
}
