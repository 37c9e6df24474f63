/* Nodes as 32-bit words. docs/reference/forest-proofs.md gives the form of a step. */
#include "forest.h"

enum { HALF = 16, LONGEST_SKIP = (1 << HALF) - 1 };

int64_t longest_record(const Factored *problem) {
    int64_t words = 8 + 2 * cell_count(problem);
    for (int g = 0; g < problem->graph_count; g++)
        words += 5 + 2 * problem->graphs[g].sections[problem->variables].class;
    return words;
}

static uint32_t *write_messages(const Brancher *b, const Graph *graph, uint32_t *out) {
    for (int k = 0, last = 0; k < ends(b, graph)->class; k++) {
        int64_t steps = graph->message[k] >> b->shift, slot = graph->class_slot[k];
        if (!steps) continue;
        for (; slot - last > LONGEST_SKIP; last += LONGEST_SKIP)
            *out++ = (uint32_t)LONGEST_SKIP << HALF;
        /* With the sign in the lowest bit, small messages of either sign compress well. */
        *out++ = (uint32_t)(slot - last) << HALF | (steps < 0 ? -2 * steps - 1 : 2 * steps);
        last = slot;
    }
    return out;
}

/* Writes the step, up to the action, which comes last since it is chosen last. */
void write_node(Brancher *b) {
    uint32_t *out = b->job->words + (b->frame->header->step = b->job->used);
    *out++ = b->shift;
    *out++ = b->active_count;
    EACH_ACTIVE(graph, b) {
        uint32_t *end = write_messages(b, graph, out + 3);
        out[0] = ACTIVE, out[1] = b->weight[ACTIVE], out[2] = end - out - 3;
        out = end;
    }
    b->job->used = out - b->job->words;
}

/* Ends the step with the cuts of a split and the action. An open node also gets its state. */
void write_state(Brancher *b) {
    const Factored *problem = b->problem;
    Frame *frame = b->frame;
    uint32_t *start = b->job->words + b->job->used, *out = start + 1;
    int64_t v = frame->action - VARIABLE, cells = cell_count(problem);
    for (int64_t c = 0, side = 1; v >= 0 && c < problem->starts[v + 1] - problem->starts[v]; c++) {
        int own = frame->cells[problem->starts[v] + c];
        if (own && own != side) *out++ = c, side = own;
    }
    *start = out - start - 1;
    *out++ = frame->action;
    frame->header->state = out - b->job->words;
    if (frame->action != REFUTED) {
        memcpy(out, frame->shares, problem->graph_count * sizeof *out);
        out = memset(out + problem->graph_count, 0, (cells + 31) / 32 * sizeof *out);
        for (int64_t c = 0; c < cells; c++)
            out[c / 32] |= (uint32_t)(frame->cells[c] != 0) << c % 32;
        out += (cells + 31) / 32;
    }
    frame->header->end = b->job->used = out - b->job->words;
}

/* Fills the frame from its header's words. The messages become advice, as far as they fit. */
void read_node(Brancher *b) {
    const Factored *problem = b->problem;
    Frame *frame = b->frame;
    const uint32_t *in = b->job->words + frame->header->step;
    const uint32_t *state = b->job->words + frame->header->state;
    memcpy(frame->shares, state, problem->graph_count * sizeof *state);
    for (int64_t c = 0; c < cell_count(problem); c++)
        frame->cells[c] = state[problem->graph_count + c / 32] >> c % 32 & 1;
    double step = ldexp(1, *in++);
    for (int count = *in++; count--; in += 3 + in[2]) {
        Graph *graph = in[2] ? graph_of(b, in[0]) : NULL;
        for (int64_t i = 0, k = 0, slot = 0; graph && i < in[2]; i++) {
            int32_t code = in[3 + i] & LONGEST_SKIP, classes = ends(b, graph)->class;
            slot += in[3 + i] >> HALF;
            while (k < classes && graph->class_slot[k] < slot) k++;
            if (k < classes && graph->class_slot[k] == slot)
                graph->belief[k] = (code >> 1 ^ -(code & 1)) * step / in[1];
        }
    }
    frame->action = state[-1];
    int64_t v = frame->action - VARIABLE;
    for (int64_t c = 0, cuts = 0; v >= 0 && c < problem->starts[v + 1] - problem->starts[v]; c++) {
        cuts += cuts < in[0] && in[1 + cuts] == c;
        frame->cells[problem->starts[v] + c] <<= cuts % 2;
    }
}
