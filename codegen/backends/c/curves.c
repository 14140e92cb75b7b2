/* A chain's probabilities as functions of time, by a Taylor polynomial on each step of 1 / (2 speed).
 * Over a step the terms cancel little. A polynomial is worked out when it is first needed. */
enum { STEPS = 1 << 16, MOST_KEPT = 1 << 24 };

typedef struct {
    size_t from, to;
    double value;
} entry;

/* `vector exp(Q t) read`, or the same with Q transposed. Its columns come in fours. */
typedef struct curve {
    struct curve *next;
    size_t key, width, slopes, reads, kept;
    int backward;
    double *vector, *room, *pieces[STEPS];
    entry *slope, *read;
} curve;

static void product(const double *vector, const entry *matrix, size_t count, double *result, size_t n)
{
    memset(result, 0, n * sizeof(double));
    for (size_t k = 0; k < count; k++)
        result[matrix[k].to] += vector[matrix[k].from] * matrix[k].value;
}

static curve *known_curve(const chain *f, size_t key)
{
    curve *found = f->curves;
    while (found && found->key != key)
        found = found->next;
    return found;
}

/* The caller fills in `read` and `width`, and the vector if it goes backward. */
static curve *new_curve(context *ctx, chain *f, size_t key, int backward)
{
    const size_t n = f->n;
    curve *c = (curve *)allocate(ctx, 1, sizeof(curve));
    size_t most = 3 * n;
    for (size_t k = 0; k < n * n; k++)
        most += f->rates[k] > 0;
    c->next = f->curves;
    c->key = key;
    c->backward = backward;
    c->vector = (double *)allocate(ctx, 4 * n + 4, sizeof(double));
    c->room = c->vector + n;
    c->slope = (entry *)allocate(ctx, 2 * most, sizeof(entry));
    c->read = c->slope + most;
    for (size_t i = 0; i < n; i++) {
        double leaving = 0;
        for (size_t j = 0; j < n; j++) {
            const double share = f->rates[i * n + j] / (2 * f->speed);
            leaving += share;
            if (share > 0)
                c->slope[c->slopes++] = (entry){backward ? j : i, backward ? i : j, share};
        }
        c->slope[c->slopes++] = (entry){i, i, -leaving};
        c->vector[i] = backward ? 0 : f->start[i];
    }
    return f->curves = c;
}

static double *new_piece(context *ctx, chain *f, curve *c, size_t step)
{
    const size_t n = f->n, terms = f->depth + EXTRA_TERMS + 1;
    double *piece = (double *)allocate(ctx, terms * c->width + 1, sizeof(double));
    double *vector = (double *)memcpy(c->room, c->vector, n * sizeof(double)), *moved = vector + n;
    size_t used = 1;
    for (size_t k = 0; step >> k; k++)
        if (step >> k & 1) {
            const wide *power = square(ctx, f, k);
            memset(moved, 0, n * sizeof(double));
            for (size_t i = 0; i < n; i++)
                for (size_t j = 0; j < n && vector[i] != 0; j++) {
                    const wide x = power[c->backward ? j * n + i : i * n + j];
                    moved[j] += vector[i] * (x.scale == 0 ? x.high : narrowed(x));
                }
            memcpy(vector, moved, n * sizeof(double));
        }
    memset(moved + n, 0, (n + 4) * sizeof(double));
    for (size_t k = 0; k < terms; k++) {
        double *row = piece + 1 + k * c->width, *largest = moved + n;
        product(vector, c->read, c->reads, row, c->width);
        for (size_t j = 0; j < c->width; j++) {
            largest[j] = GREATEST(largest[j], fabs(row[j]));
            used = fabs(row[j]) > 1e-18 * largest[j] ? k + 1 : used;
        }
        product(vector, c->slope, c->slopes, moved, n);
        for (size_t j = 0; j < n; j++)
            vector[j] = moved[j] / (double)(k + 1);
    }
    piece[0] = (double)used;
    c->kept += terms * c->width;
    return piece;
}

/* The columns at a time, which last until the next call, or NULL if the curve does not reach it. */
static const double *on_curve(context *ctx, chain *f, curve *c, double t, double rest)
{
    const double steps = 2 * f->speed * t;
    const size_t step = steps >= 0 && steps < STEPS ? (size_t)steps : (size_t)STEPS;
    const double x = (steps - (double)step) + 2 * f->speed * rest, *piece;
    if (step == STEPS || (!c->pieces[step] && c->kept > MOST_KEPT))
        return NULL;
    piece = c->pieces[step] ? c->pieces[step] : (c->pieces[step] = new_piece(ctx, f, c, step));
    for (size_t j = 0; j < c->width; j += 4) {
        double total[4] = {0, 0, 0, 0};
        for (size_t k = (size_t)(int)piece[0]; k > 0; k--)
            for (int lane = 0; lane < 4; lane++)
                total[lane] = total[lane] * x + (piece + 1 + (k - 1) * c->width + j)[lane];
        memcpy(c->room + j, total, sizeof total);
    }
    return c->room;
}

/* The weight that a status gives to the paths that go from state i to j at its instant. */
static double status_entry(const chain *f, const int *status, size_t i, size_t j)
{
    const double *inside = f->members + (size_t)status[0] * f->n;
    if (status[1] == ENTERS)
        return inside[i] == 0 && inside[j] != 0 ? f->rates[i * f->n + j] : 0;
    return i == j && inside[i] == (status[1] == IN);
}

static double status_sum(const chain *f, const int *status, size_t i)
{
    double total = 0;
    for (size_t j = 0; j < f->n; j++)
        total += status_entry(f, status, i, j);
    return total;
}

/* The cdf, the survival function and the density, or NULL. */
static inline const double *law_on_curve(context *ctx, chain *f, const double *time)
{
    curve *c = known_curve(f, 0);
    if (!c) {
        c = new_curve(ctx, f, 0, 0);
        c->width = 4;
        for (size_t k = 0; k < 3 * f->n; k++)
            c->read[c->reads++] = (entry){k / 3, k % 3, status_sum(f, ARRAY(int, 0, (int)(k % 3)), k / 3)};
    }
    return on_curve(ctx, f, c, time[0], time[1]);
}

/*: library_law */
static void library_law(context *ctx, chain *f, const double *time, double *results)
{
    const double *found = law_on_curve(ctx, f, time);
    for (int kind = IN; kind <= ENTERS; kind++)
        results[kind] = found ? found[kind] : narrowed(weight(ctx, f, ARRAY(int, 0, kind), 1, time));
}

/*: library_chain_hazard */
static void library_chain_hazard(context *ctx, chain *f, const double *t, double *results)
{
    /* Later, the scales would no longer be whole numbers. */
    const double time[] = {fmin(t[0], 0x1p54 / f->speed), 0};
    const double *found = law_on_curve(ctx, f, time);
    if (found && found[OUT] >= 1e-270)
        results[0] = found[ENTERS] / found[OUT];
    else {
        wide density = weight(ctx, f, ARRAY(int, 0, ENTERS), 1, time);
        results[0] = narrowed(wide_quotient(density, weight(ctx, f, ARRAY(int, 0, OUT), 1, time)));
    }
}

/*: library_weigh */
/* Of two statuses: a bilinear form in the curves up to the earlier time and over the gap, or else 0. */
static double weight_of_pair(context *ctx, chain *f, const int *statuses, const double *instants)
{
    const size_t late = instants[1] - instants[0] < instants[2] - instants[3] ? 0 : 1, early = 1 - late;
    const int *first = statuses + 2 * early, *second = statuses + 2 * late;
    const size_t key = 2 + 2 * ((size_t)(3 * first[0] + first[1]) * 3 * f->sets + (size_t)(3 * second[0] + second[1]));
    const double gap = instants[late] - instants[early], *before, *after;
    const double rest = ((instants[late] - gap) - instants[early]) + (instants[2 + late] - instants[2 + early]);
    curve *c = known_curve(f, key);
    double total = 0;
    if (!c) {
        curve *back = new_curve(ctx, f, key + 1, 1);
        c = new_curve(ctx, f, key, 0);
        for (size_t j = 0; j < f->n; j++) {
            const size_t earlier = c->reads;
            back->vector[j] = status_sum(f, second, j);
            for (size_t i = 0; i < f->n; i++)
                if (status_entry(f, first, i, j) > 0)
                    c->read[c->reads++] = (entry){i, back->reads, status_entry(f, first, i, j)};
            if (c->reads > earlier) {
                back->read[back->reads] = (entry){j, back->reads, 1};
                back->reads++;
            }
        }
        c->width = back->width = (back->reads + 3) / 4 * 4;
    }
    before = on_curve(ctx, f, c, instants[early], instants[2 + early]);
    after = on_curve(ctx, f, c->next, gap, rest);
    for (size_t j = 0; before && after && j < c->width; j++)
        total += before[j] * after[j];
    return total;
}

/* The weight as results[0] * exp(results[1]). `listed` has a set, a kind and -1 for each event. */
static void library_weigh(context *ctx, chain *f, const int *listed, size_t size,
    const double *instants, double *results)
{
    int statuses[128] = {0};
    wide found;
    for (size_t k = 0; k < size / 3; k++) {
        statuses[2 * k] = listed[3 * k];
        statuses[2 * k + 1] = listed[3 * k + 1];
    }
    results[0] = size == 6 ? weight_of_pair(ctx, f, statuses, instants) : 0;
    results[1] = 0;
    if (results[0] >= 1e-270)
        return;
    found = weight(ctx, f, statuses, size / 3, instants);
    results[0] = narrowed(found);
    if (results[0] < 1e-270 && found.high > 0) {
        /* The factor takes up what rounding leaves out of the exponent. */
        const double power = 256 * found.scale, ln2 = 0.6931471805599453, ln2_rest = 2.3190468138462996e-17;
        results[1] = power * ln2;
        results[0] = found.high * exp(power > -1e15 ? fma(power, ln2, -results[1]) + power * ln2_rest : 0);
    }
}
