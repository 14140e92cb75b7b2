/* The matrix exponential of a generator, by the squares exp(Q h 2^k) and uniformisation. */
enum { IN, OUT, ENTERS, SQUARES = 256, EXTRA_TERMS = 18 };

typedef struct chain {
    struct chain *next;
    struct curve *curves;
    size_t n, depth, sets, count;
    double speed, *rates, *rests, *start, *members;
    wide *jump, *scratch, *squares[SQUARES];
} chain;

static void *allocate(context *ctx, size_t count, size_t size)
{
    block *fresh = (block *)calloc(1, sizeof(block) + count * size);
    if (!fresh)
        abort();
    fresh->next = ctx->blocks;
    ctx->blocks = fresh;
    return fresh->data;
}

static inline void uniformise(const chain *f, wide *row, double mean, int finely)
{
    wide *total = (wide *)memcpy(f->scratch, row, f->n * sizeof(wide)), *moved = total + f->n;
    for (size_t k = f->depth + EXTRA_TERMS; k > 0; k--) {
        wide factor = widely(mean / (double)k, 0, 0);
        factor = finely ? wide_quotient(widely(mean, 0, 0), widely((double)k, 0, 0)) : factor;
        times(f->n, total, f->jump, moved, finely);
        for (size_t j = 0; j < f->n; j++)
            total[j] = wide_sum(row[j], wide_product(moved[j], factor, finely), finely);
    }
    for (size_t j = 0; j < f->n; j++)
        row[j] = wide_product(total[j], widely(exp(-mean), 0, 0), finely);
}

static const wide *square(context *ctx, chain *f, size_t k)
{
    for (size_t n = f->n; f->count <= k; f->count++) {
        wide *power = f->squares[f->count] = (wide *)allocate(ctx, n * n, sizeof(wide));
        for (size_t i = 0; i < n; i++) {
            wide *row = power + i * n, sum;
            row[i].high = 1;
            if (f->count)
                times(n, f->squares[f->count - 1] + i * n, f->squares[f->count - 1], row, 1);
            else
                uniformise(f, row, 0.5, 1);
            /* Rows that sum to 1 keep squaring from doubling the error each time. */
            sum = row_sum(n, row);
            for (size_t j = 0; j < n; j++)
                row[j] = wide_quotient(row[j], sum);
        }
    }
    return f->squares[k];
}

/* `rest` has the digits of t beyond a double. */
static void advance(context *ctx, chain *f, wide *row, double t, double rest)
{
    double steps = fmin(2 * f->speed * t, ldexp(1, SQUARES - 1)), whole = floor(steps);
    double remainder = steps - whole + (steps < 0x1p52 ? 2 * f->speed * rest : 0);
    double carry = fmax(floor(remainder), -whole);
    wide *moved = f->scratch + 2 * f->n;
    uniformise(f, row, fmax(remainder - carry, 0) / 2, 0);
    whole += carry;
    for (size_t k = 0; whole >= 1; k++, whole = floor(whole / 2))
        if (whole != 2 * floor(whole / 2)) {
            times(f->n, row, square(ctx, f, k), moved, 0);
            memcpy(row, moved, f->n * sizeof(wide));
        }
}

/* Keep the paths that are in a set, that are outside it, or that enter it just now. */
static void status(const chain *f, wide *row, size_t which, int kind)
{
    const double *inside = f->members + which * f->n;
    const wide zero = {0, 0, 0};
    for (size_t j = 0; j < f->n; j++)
        row[j] = inside[j] == (kind == IN) ? row[j] : zero;
    if (kind == ENTERS) {
        times(f->n, row, f->jump, f->scratch, 0);
        for (size_t j = 0; j < f->n; j++)
            row[j] = inside[j] != 0 ? wide_product(f->scratch[j], widely(f->speed, 0, 0), 0) : zero;
    }
}

/* `statuses` holds a set and a kind for each event. `instants` holds times, then their corrections. */
static wide weight(context *ctx, chain *f, const int *statuses, size_t count, const double *instants)
{
    const double *rests = instants + count;
    wide *row = f->scratch + 3 * f->n;
    double now = 0, rest = 0;
    uint64_t done = 0;
    for (size_t j = 0; j < f->n; j++)
        row[j] = widely(f->start[j], 0, 0);
    for (size_t step = 0; step < count; step++) {
        size_t due = count;
        for (size_t k = 0; k < count; k++)
            if (!(done >> k & 1) && (due == count || instants[k] - instants[due] < rests[due] - rests[k]))
                due = k;
        double next = fmin(instants[due], 1e300), gap = next - now;
        advance(ctx, f, row, gap, ((next - gap) - now) + (rests[due] - rest));
        status(f, row, (size_t)statuses[2 * due], statuses[2 * due + 1]);
        done |= (uint64_t)1 << due;
        now = next;
        rest = rests[due];
    }
    return row_sum(f->n, row);
}

/* A copy of `like`, as yet without squares, to be changed and then interned. */
static chain draft(context *ctx, const chain *like, size_t n, size_t sets)
{
    chain f = {0};
    f.n = n;
    f.sets = sets;
    f.rates = (double *)allocate(ctx, n * (2 * n + 1 + sets), sizeof(double));
    f.rests = f.rates + n * n;
    f.start = f.rests + n * n;
    f.members = f.start + n;
    for (size_t k = 0; like && k < n * (2 * n + 1 + sets); k++)
        f.rates[k] = like->rates[k];
    f.depth = like ? like->depth : 0;
    return f;
}

/* The chain equal to a draft, whose memory must be the latest allocated. */
static chain *interned(context *ctx, chain f)
{
    size_t n = f.n, size = n * (2 * n + 1 + f.sets);
    chain *known;
    double fastest = 0;
    int exponent;
    for (known = ctx->chains; known; known = known->next) {
        size_t k = 0;
        while (known->n == n && known->sets == f.sets && k < size && known->rates[k] == f.rates[k])
            k++;
        if (k == size) {
            block *spare = ctx->blocks;
            ctx->blocks = spare->next;
            free(spare);
            return known;
        }
    }
    f.jump = (wide *)allocate(ctx, n * (n + 4), sizeof(wide));
    f.scratch = f.jump + n * n;
    for (size_t k = 0; k < n * n; k++) {
        f.scratch[k / n] = wide_sum(f.scratch[k / n], (wide){f.rates[k], f.rests[k], 0}, 1);
        fastest = GREATEST(fastest, f.scratch[k / n].high);
    }
    frexp(fastest, &exponent);
    f.speed = ldexp(1, exponent);
    for (size_t k = 0; k < n * n; k++) {
        wide leaving = {-f.scratch[k / n].high / f.speed, -f.scratch[k / n].low / f.speed, 0};
        wide moving = widely(f.rates[k] / f.speed, f.rests[k] / f.speed, 0), one = {1, 0, 0};
        f.jump[k] = k / n == k % n ? wide_sum(one, leaving, 1) : moving;
    }
    f.next = ctx->chains;
    known = ctx->chains = (chain *)allocate(ctx, 1, sizeof(chain));
    *known = f;
    return known;
}

/* `sets` lists the states of each set, and then -1. */
static chain *library_chain(context *ctx, const int *edges, size_t ends, const double *rates, size_t count,
    const double *corrections, size_t corrected, const double *start, size_t n, const int *sets,
    size_t listed, size_t depth)
{
    size_t number = 0;
    chain f;
    for (size_t k = 0; k < listed; k++)
        number += sets[k] < 0;
    f = draft(ctx, NULL, n, number);
    f.depth = depth;
    for (size_t k = 0; k < count && 3 * k < ends; k++) {
        f.rates[edges[3 * k] * (int)n + edges[3 * k + 1]] = rates[k];
        f.rests[edges[3 * k] * (int)n + edges[3 * k + 1]] = corrected ? corrections[k] : 0;
    }
    for (size_t j = 0; j < n; j++)
        f.start[j] = start[j];
    for (size_t k = 0, which = 0; k < listed; k++)
        if (sets[k] < 0)
            which++;
        else
            f.members[which * n + (size_t)sets[k]] = 1;
    return interned(ctx, f);
}

/*: library_restarted */
static chain *library_restarted(context *ctx, const chain *like, const double *start, size_t n)
{
    chain f = draft(ctx, like, n, like->sets);
    for (size_t j = 0; j < n; j++)
        f.start[j] = start[j];
    return interned(ctx, f);
}

/*: library_conditioned */
static chain *library_conditioned(context *ctx, const chain *like, const double *weights, size_t n)
{
    chain f = draft(ctx, like, n, like->sets);
    for (size_t k = 0; k < n * n; k++) {
        f.rates[k] *= weights[k / n] > 0 ? weights[k % n] / weights[k / n] : 0;
        f.rests[k] = 0;
    }
    for (size_t j = 0; j < n; j++)
        f.start[j] *= weights[j];
    return interned(ctx, f);
}

/*: library_last_entry */
/* The limit of the hazard of entering a set, then each state's share of a very late entry. */
static void library_last_entry(context *ctx, chain *f, size_t which, double *results)
{
    const double *inside = f->members + which * f->n;
    const wide *first = square(ctx, f, 0);
    size_t n = f->n;
    wide *power = (wide *)allocate(ctx, 2 * n * n, sizeof(wide)), *next = power + n * n;
    double density = 0, survival = 0;
    block *spare = ctx->blocks;
    ctx->blocks = spare->next;
    for (size_t k = 0; k < n * n; k++)
        power[k] = inside[k / n] + inside[k % n] == 0 ? first[k] : power[k];
    for (int step = 0, moving = 1; step < 100 && moving; step++) {
        wide sum;
        for (size_t i = 0; i < n; i++)
            times(n, power + i * n, power, next + i * n, 1);
        sum = row_sum(n * n, next);
        moving = 0;
        for (size_t k = 0; k < n * n; k++) {
            double before = narrowed(power[k]);
            power[k] = wide_quotient(next[k], sum);
            moving |= fabs(narrowed(power[k]) - before) > 1e-15 * before + 1e-300;
        }
    }
    for (size_t i = 0; i < n; i++) {
        survival += f->start[i] * narrowed(row_sum(n, power + i * n));
        status(f, power + i * n, which, ENTERS);
        results[1 + i] = narrowed(row_sum(n, power + i * n));
        density += f->start[i] * results[1 + i];
    }
    for (size_t i = 0; i < n; i++)
        results[1 + i] /= density;
    results[0] = density / survival;
    free(spare);
}
