/* The matrix exponential of a generator, by the squares exp(Q h 2^k) and uniformisation. What
 * would underflow even a long double is worked out again in logarithms. */
enum { IN, OUT, ENTERS, SQUARES = 256, LOG_SQUARES = 56, EXTRA_TERMS = 18 };
typedef long double real;

typedef struct chain {
    struct chain *next;
    size_t n, depth, sets, count[2];
    real speed, *rates, *start, *members, *jump, *scratch, *squares[2][SQUARES];
} chain;

static real *allocate(context *ctx, size_t count)
{
    block *fresh = calloc(1, sizeof(block) + count * sizeof(real));
    if (!fresh)
        abort();
    fresh->next = ctx->blocks;
    ctx->blocks = fresh;
    return fresh->data;
}

static real coded(real x, int logs) { return logs ? log(x) : x; }
static real scaled(real a, real b, int logs) { return logs ? a + b : a * b; }

static real added(real a, real b, int logs)
{
    real top = GREATEST(a, b);
    return !logs ? a + b : isinf(top) ? top : top + log1p(exp(LEAST(a, b) - top));
}

/* result = row * matrix. The matrix is plain, or in the row's form if is_coded. */
static void times(size_t n, const real *row, const real *matrix, real *result, int logs, int is_coded)
{
    real zero = coded(0, logs);
    for (size_t j = 0; j < n; j++)
        result[j] = zero;
    for (size_t i = 0; i < n; i++)
        for (size_t j = 0; j < n && row[i] != zero; j++) {
            real entry = matrix[i * n + j];
            if (entry != (is_coded ? zero : 0))
                result[j] = added(result[j], scaled(row[i], is_coded ? entry : coded(entry, logs), logs), logs);
        }
}

static void uniformise(const chain *f, real *row, real mean, int logs)
{
    real *total = f->scratch, *moved = total + f->n;
    for (size_t j = 0; j < f->n; j++)
        total[j] = row[j];
    for (size_t k = f->depth + EXTRA_TERMS; k > 0; k--) {
        real factor = coded(mean / (real)k, logs);
        times(f->n, total, f->jump, moved, logs, 0);
        for (size_t j = 0; j < f->n; j++)
            total[j] = added(row[j], scaled(moved[j], factor, logs), logs);
    }
    for (size_t j = 0; j < f->n; j++)
        row[j] = scaled(total[j], logs ? -mean : exp(-mean), logs);
}

static const real *square(context *ctx, chain *f, size_t k, int logs)
{
    for (size_t n = f->n; f->count[logs] <= k; f->count[logs]++) {
        size_t level = f->count[logs];
        real *power = f->squares[logs][level] = allocate(ctx, n * n);
        for (real *row = power; row < power + n * n; row += n) {
            real sum = coded(0, logs);
            if (level) {
                const real *last = f->squares[logs][level - 1];
                times(n, last + (row - power), last, row, logs, 1);
            } else {
                for (size_t j = 0; j < n; j++)
                    row[j] = coded(row == power + j * n, logs);
                uniformise(f, row, 0.5, logs);
            }
            /* Rows that sum to 1 keep squaring from doubling the error each time. */
            for (size_t j = 0; j < n; j++)
                sum = added(sum, row[j], logs);
            for (size_t j = 0; j < n; j++)
                row[j] = logs ? row[j] - sum : row[j] / sum;
        }
    }
    return f->squares[logs][k];
}

static void advance(context *ctx, chain *f, real *row, real t, int logs)
{
    real steps = fmin(2 * f->speed * t, ldexp(1.0L, (logs ? LOG_SQUARES : SQUARES) - 1));
    real whole = floor(steps), *moved = f->scratch + 2 * f->n;
    uniformise(f, row, (steps - whole) / 2, logs);
    for (size_t k = 0; whole >= 1; k++, whole = floor(whole / 2))
        if (fmod(whole, 2) == 1) {
            times(f->n, row, square(ctx, f, k, logs), moved, logs, 1);
            for (size_t j = 0; j < f->n; j++)
                row[j] = moved[j];
        }
}

/* Keep the paths that are in a set, that are outside it, or that enter it just now. */
static void status(const chain *f, real *row, size_t which, int kind, int logs)
{
    const real *inside = f->members + which * f->n;
    real *moved = f->scratch;
    for (size_t j = 0; j < f->n; j++)
        row[j] = inside[j] == (kind == IN) ? row[j] : coded(0, logs);
    if (kind == ENTERS) {
        times(f->n, row, f->rates, moved, logs, 0);
        for (size_t j = 0; j < f->n; j++)
            row[j] = inside[j] != 0 ? moved[j] : coded(0, logs);
    }
}

/* `statuses` holds a set and a kind for each event. `instants` holds times, then their corrections. */
static real weight(context *ctx, chain *f, const int *statuses, size_t count, const real *instants, int logs)
{
    real *row = f->scratch + 3 * f->n, now = 0, total = coded(0, logs);
    unsigned long long done = 0;
    for (size_t j = 0; j < f->n; j++)
        row[j] = coded(f->start[j], logs);
    for (size_t step = 0; step < count; step++) {
        size_t due = count;
        real next = 0;
        for (size_t k = 0; k < count; k++)
            if (!(done >> k & 1) && (due == count || instants[k] + instants[count + k] < next))
                next = instants[due = k] + instants[count + k];
        advance(ctx, f, row, next - now, logs);
        status(f, row, (size_t)statuses[2 * due], statuses[2 * due + 1], logs);
        done |= 1ULL << due;
        now = next;
    }
    for (size_t j = 0; j < f->n; j++)
        total = added(total, row[j], logs);
    return total;
}

/* A copy of `like`, as yet without squares, to be changed and then interned. */
static chain draft(context *ctx, const chain *like, size_t n, size_t sets)
{
    chain f = {0};
    f.n = n;
    f.sets = sets;
    f.rates = allocate(ctx, n * (n + 1 + sets));
    f.start = f.rates + n * n;
    f.members = f.start + n;
    for (size_t k = 0; like && k < n * (n + 1 + sets); k++)
        f.rates[k] = like->rates[k];
    f.depth = like ? like->depth : 0;
    return f;
}

/* The chain equal to a draft, whose memory must be the latest allocated. */
static chain *interned(context *ctx, chain f)
{
    size_t n = f.n, size = n * (n + 1 + f.sets);
    chain *known;
    real fastest = 0;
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
    f.jump = allocate(ctx, n * (n + 4));
    f.scratch = f.jump + n * n;
    for (size_t k = 0; k < n * n; k++) {
        f.scratch[k / n] += f.rates[k];
        fastest = GREATEST(fastest, f.scratch[k / n]);
    }
    frexp(fastest, &exponent);
    f.speed = ldexp(1.0L, exponent);
    for (size_t k = 0; k < n * n; k++)
        f.jump[k] = k / n == k % n ? 1 - f.scratch[k / n] / f.speed : f.rates[k] / f.speed;
    f.next = ctx->chains;
    known = ctx->chains = (void *)allocate(ctx, sizeof(chain) / sizeof(real) + 1);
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
    for (size_t k = 0; k < count && 3 * k < ends; k++)
        f.rates[edges[3 * k] * (int)n + edges[3 * k + 1]] = (real)rates[k] + (corrected ? corrections[k] : 0);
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
    for (size_t k = 0; k < n * n; k++)
        f.rates[k] *= weights[k / n] > 0 ? (real)weights[k % n] / weights[k / n] : 0;
    for (size_t j = 0; j < n; j++)
        f.start[j] *= weights[j];
    return interned(ctx, f);
}

/*: library_last_entry */
/* The limit of the hazard of entering a set, then each state's share of a very late entry. */
static void library_last_entry(context *ctx, chain *f, size_t which, real *results)
{
    const real *inside = f->members + which * f->n;
    size_t n = f->n;
    real *power = allocate(ctx, 2 * n * n), *next = power + n * n, density = 0, survival = 0;
    block *spare = ctx->blocks;
    ctx->blocks = spare->next;
    for (size_t k = 0; k < n * n; k++)
        power[k] = inside[k / n] + inside[k % n] == 0 ? square(ctx, f, 0, 0)[k] : 0;
    for (int step = 0, moving = 1; step < 100 && moving; step++) {
        real top = 0;
        for (size_t i = 0; i < n; i++)
            times(n, power + i * n, power, next + i * n, 0, 1);
        for (size_t k = 0; k < n * n; k++)
            top = GREATEST(top, next[k]);
        moving = 0;
        for (size_t k = 0; k < n * n; k++) {
            moving |= fabs(next[k] / top - power[k]) > 1e-15 * power[k] + 1e-300;
            power[k] = next[k] > 1e-300 * top ? next[k] / top : 0;
        }
    }
    for (size_t i = 0; i < n; i++) {
        results[1 + i] = 0;
        for (size_t j = 0; j < n; j++)
            survival += f->start[i] * power[i * n + j];
        status(f, power + i * n, which, ENTERS, 0);
        for (size_t j = 0; j < n; j++)
            results[1 + i] += power[i * n + j];
        density += f->start[i] * results[1 + i];
    }
    for (size_t i = 0; i < n; i++)
        results[1 + i] /= density;
    results[0] = density / survival;
    free(spare);
}

/*: library_law */
static void library_law(context *ctx, chain *f, const real *time, real *results)
{
    for (int kind = IN; kind <= ENTERS; kind++)
        results[kind] = weight(ctx, f, (const int[]){0, kind}, 1, time, 0);
}

/*: library_chain_hazard */
static void library_chain_hazard(context *ctx, chain *f, const real *t, real *results)
{
    const real time[] = {t[0], 0};
    int logs = weight(ctx, f, (const int[]){0, OUT}, 1, time, 0) < 1e-270;
    real density = weight(ctx, f, (const int[]){0, ENTERS}, 1, time, logs);
    real survival = weight(ctx, f, (const int[]){0, OUT}, 1, time, logs);
    results[0] = logs ? exp(density - survival) : density / survival;
}

/*: library_weigh */
/* The weight as results[0] * exp(results[1]). `listed` has a set, a kind and -1 for each event. */
static void library_weigh(context *ctx, chain *f, const int *listed, size_t size, const real *instants, real *results)
{
    int statuses[128] = {0};
    for (size_t k = 0; k < size / 3; k++) {
        statuses[2 * k] = listed[3 * k];
        statuses[2 * k + 1] = listed[3 * k + 1];
    }
    results[0] = weight(ctx, f, statuses, size / 3, instants, 0);
    results[1] = 0;
    if (results[0] < 1e-270) {
        real logarithm = weight(ctx, f, statuses, size / 3, instants, 1);
        results[0] = isinf(logarithm) ? 0 : 1;
        results[1] = isinf(logarithm) ? 0 : logarithm;
    }
}
