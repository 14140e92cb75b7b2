/* Floating point with any number of 32-bit limbs, and an exponent that does not overflow.
 *
 * A number's size is the sum of limb[i] * 2^(32 (exponent - i)). Each operation cuts its result off
 * after ctx->limbs limbs, and gives the binary logarithm of a bound on that loss as `error`. */
enum { MOST_LIMBS = 85, POOL_DOUBLES = 8192 };
#define LIMB 4294967296.0
#define LARGEST_EXPONENT 7e11
/* For a function that may go unused, and that would only be slow to compile if it were inlined. */
#ifdef __GNUC__
#define APART static __attribute__((noinline, unused))
#else
#define APART static
#endif

typedef struct {
    /* The signed value of the limbs alone. For zero, an infinity or NaN, it is all there is. */
    double lead, error;
    int64_t exponent;
    uint32_t limb[];
} number, *real;

static inline int is_plain(real x) { return x->lead != 0 && isfinite(x->lead); }
static inline double bits(const context *ctx) { return 32.0 * (ctx->limbs - 1); }
/* The binary logarithm of the absolute value. */
static inline double log_size(real x) { return log2(fabs(x->lead)) + 32.0 * (double)x->exponent; }

static inline double rounded(real x)
{
    return ldexp(x->lead, 32 * (int)GREATEST(LEAST(x->exponent, 100), -100));
}

static inline real special(context *ctx, double value)
{
    size_t size = (sizeof(number) + 4 * (size_t)ctx->limbs + 7) / 8;
    real x;
    if (!ctx->next.pool || ctx->next.used + size > POOL_DOUBLES) {
        block **link = ctx->next.pool ? &ctx->next.pool->next : &ctx->first.pool;
        if (!*link) {
            if (!(*link = (block *)malloc(sizeof(block) + POOL_DOUBLES * sizeof(double))))
                abort();
            (*link)->next = NULL;
        }
        ctx->next = (struct place){*link, 0};
    }
    x = (real)(void *)(ctx->next.pool->data + ctx->next.used);
    ctx->next.used += size;
    x->lead = value;
    x->error = -INFINITY;
    x->exponent = 0;
    return x;
}

/* The number with these limbs, of which there may be any number, and the first may be zero. */
static inline real packed(context *ctx, int negative, int64_t exponent, const uint32_t *limb, int count)
{
    int n = ctx->limbs;
    real x = special(ctx, 0);
    for (; count && !*limb; count--, exponent--)
        limb++;
    if (!count)
        return x;
    for (int k = 0; k < n; k++)
        x->limb[k] = k < count ? limb[k] : 0;
    for (int k = n; k < count; k++)
        x->error = limb[k] ? 32.0 * (double)exponent - bits(ctx) : x->error;
    x->lead = (negative ? -1 : 1) * (x->limb[0] + (x->limb[1] + x->limb[2] / LIMB) / LIMB);
    x->exponent = exponent;
    return x;
}

/* Free all numbers since a place, but for this one. */
static inline real kept(context *ctx, struct place since, real x)
{
    uint32_t limb[MOST_LIMBS];
    double lead = x->lead, error = x->error;
    int64_t exponent = x->exponent;
    memcpy(limb, x->limb, 4 * (size_t)ctx->limbs);
    ctx->next = since;
    x = special(ctx, lead);
    x->error = error;
    x->exponent = exponent;
    memcpy(x->limb, limb, 4 * (size_t)ctx->limbs);
    return x;
}

APART real copied(context *ctx, real x) { return kept(ctx, ctx->next, x); }

APART real exact(context *ctx, double value)
{
    uint32_t limb[3];
    int exponent;
    double size;
    if (value == 0 || !isfinite(value))
        return special(ctx, value);
    exponent = (ilogb(value) + 1088) / 32 - 34;
    size = ldexp(fabs(value), -32 * exponent);
    for (int k = 0; k < 3; k++) {
        limb[k] = (uint32_t)size;
        size = (size - limb[k]) * LIMB;
    }
    return packed(ctx, value < 0, exponent, limb, 3);
}

APART real negative(context *ctx, real x)
{
    x = copied(ctx, x);
    x->lead = -x->lead;
    return x;
}

static inline int is_smaller(const context *ctx, real a, real b)
{
    int k = 0;
    while (k < ctx->limbs - 1 && a->limb[k] == b->limb[k])
        k++;
    return a->exponent != b->exponent ? a->exponent < b->exponent : a->limb[k] < b->limb[k];
}

APART real long_sum(context *ctx, real a, real b)
{
    uint32_t limb[2 * MOST_LIMBS + 2];
    int n = ctx->limbs, gap;
    int64_t carry = 0, sign = (a->lead < 0) == (b->lead < 0) ? 1 : -1;
    real large, small;
    if (!isfinite(a->lead + b->lead))
        return special(ctx, a->lead + b->lead);
    large = a->lead == 0 || (b->lead != 0 && is_smaller(ctx, a, b)) ? b : a;
    small = large == a ? b : a;
    if (small->lead == 0 || large->exponent - small->exponent > n) {
        large = copied(ctx, large);
        large->error = log_size(small);
        return large;
    }
    gap = (int)(large->exponent - small->exponent);
    for (int k = n + gap; k--;) {
        carry += (k < n ? (int64_t)large->limb[k] : 0) + (k >= gap ? sign * small->limb[k - gap] : 0);
        limb[k + 1] = (uint32_t)carry;
        carry = (carry - limb[k + 1]) / (int64_t)LIMB;
    }
    limb[0] = (uint32_t)carry;
    return packed(ctx, large->lead < 0, large->exponent + 1, limb, n + gap + 1);
}

APART real long_product(context *ctx, real a, real b)
{
    uint32_t limb[2 * MOST_LIMBS];
    int n = ctx->limbs;
    if (!is_plain(a) || !is_plain(b))
        return special(ctx, a->lead * b->lead);
    for (int k = n; k < 2 * n; k++)
        limb[k] = 0;
    for (int i = n; i--;) {
        uint64_t carry = 0;
        for (int j = a->limb[i] ? n : 0; j--; carry >>= 32) {
            carry += (uint64_t)a->limb[i] * b->limb[j] + limb[i + j + 1];
            limb[i + j + 1] = (uint32_t)carry;
        }
        limb[i] = (uint32_t)carry;
    }
    return packed(ctx, a->lead * b->lead < 0, a->exponent + b->exponent + 1, limb, 2 * n);
}

/* Long division. Each limb is guessed in doubles, and is right or 1 too large. */
APART real long_quotient(context *ctx, real a, real b)
{
    uint32_t limb[MOST_LIMBS + 2], rest[2 * MOST_LIMBS + 2] = {0};
    int n = ctx->limbs, length = n;
    if (!is_plain(a) || !is_plain(b))
        return special(ctx, a->lead / b->lead);
    while (!b->limb[length - 1])
        length--;
    memcpy(rest + 1, a->limb, 4 * (size_t)n);
    for (int i = 0; i <= n; i++) {
        uint32_t *r = rest + i;
        double guess = (r[0] * LIMB + r[1] + (r[2] + r[3] / LIMB) / LIMB) / fabs(b->lead) + 1e-4;
        uint64_t carry = 0;
        limb[i] = (uint32_t)LEAST(guess, LIMB - 1);
        for (int j = length; j; j--) {
            carry += (uint64_t)limb[i] * b->limb[j - 1];
            uint32_t taken = (uint32_t)carry;
            carry = (carry >> 32) + (r[j] < taken);
            r[j] -= taken;
        }
        if (r[0] < carry) {
            limb[i]--;
            carry = 0;
            for (int j = length; j; j--, carry >>= 32)
                r[j] = (uint32_t)(carry += (uint64_t)r[j] + b->limb[j - 1]);
        }
        r[0] = 0;
    }
    limb[n + 1] = 0;
    for (int k = n + 1; k <= 2 * n; k++)
        limb[n + 1] |= rest[k];
    return packed(ctx, a->lead * b->lead < 0, a->exponent - b->exponent, limb, n + 2);
}

APART real divided(context *ctx, real x, uint32_t divisor)
{
    uint32_t limb[MOST_LIMBS + 1];
    uint64_t rest = 0;
    for (int k = 0; k <= ctx->limbs; k++, rest %= divisor) {
        rest = rest << 32 | (k < ctx->limbs ? x->limb[k] : 0);
        limb[k] = (uint32_t)(rest / divisor);
    }
    return packed(ctx, x->lead < 0, x->exponent, limb, ctx->limbs + 1);
}

APART real long_plus(context *ctx, real x, double y) { return long_sum(ctx, x, exact(ctx, y)); }

APART real long_floor(context *ctx, real x)
{
    real whole;
    if (!is_plain(x))
        return special(ctx, x->lead);
    int count = (int)GREATEST(LEAST(x->exponent + 1, ctx->limbs), 0);
    whole = packed(ctx, x->lead < 0, x->exponent, x->limb, count);
    return long_sum(ctx, x, negative(ctx, whole))->lead < 0 ? long_plus(ctx, whole, -1) : whole;
}

/* A function's value, which has lost no more than so many bits. */
APART real finished(context *ctx, struct place since, real x, double lost)
{
    x = kept(ctx, since, x);
    x->error = log_size(x) + lost - bits(ctx);
    return x;
}

APART real long_sqrt(context *ctx, real x)
{
    struct place since = ctx->next;
    real root, square;
    if (!is_plain(x) || x->lead < 0)
        return special(ctx, sqrt(x->lead));
    root = exact(ctx, sqrt(x->exponent % 2 ? x->lead * LIMB : x->lead));
    root->exponent += (x->exponent - (x->exponent % 2 != 0)) / 2;
    square = long_product(ctx, root, root);
    if (square->error == -INFINITY && long_sum(ctx, square, negative(ctx, x))->lead == 0)
        return root;
    for (int right = 50; right < bits(ctx); right *= 2)
        root = long_product(ctx, exact(ctx, 0.5), long_sum(ctx, root, long_quotient(ctx, x, root)));
    return finished(ctx, since, root, 3);
}

/* exp(x), or exp(x) - 1: Taylor's series at x / 2^k, and k doublings of the argument. */
APART real long_exp(context *ctx, real x, int less_one)
{
    struct place since = ctx->next;
    double size = log_size(x), value = rounded(x), small = -floor(sqrt(bits(ctx)));
    int halvings, growth;
    real term, total;
    if (!is_plain(x) || fabs(value) > LARGEST_EXPONENT)
        return exact(ctx, less_one ? expm1(value) : exp(value));
    halvings = (int)GREATEST(ceil(size - small), 0);
    growth = (int)GREATEST(ceil(size), 0);
    double share = size - halvings - 1;
    term = total = x = long_product(ctx, x, exact(ctx, ldexp(1, -halvings)));
    for (uint32_t k = 2; share > -bits(ctx); k++) {
        term = divided(ctx, long_product(ctx, term, x), k);
        total = long_sum(ctx, total, term);
        share += size - halvings - ilogb(k + 1);
    }
    for (; halvings > growth; halvings--)
        total = long_product(ctx, total, long_plus(ctx, total, 2));
    if (growth || !less_one)
        total = long_plus(ctx, total, 1);
    for (; halvings; halvings--)
        total = long_product(ctx, total, total);
    return finished(ctx, since, growth && less_one ? long_plus(ctx, total, -1) : total, 11 + growth);
}

/* log(x), or log(1 + x), by steps of the third order from the double. */
APART real long_log(context *ctx, real x, int plus_one)
{
    struct place since = ctx->next;
    real whole = plus_one ? long_plus(ctx, x, 1) : x, near = plus_one ? x : long_plus(ctx, x, -1), y;
    int is_near = fabs(rounded(near)) < 0.5;
    if (!is_plain(whole) || whole->lead < 0 || near->lead == 0)
        return special(ctx, near->lead == 0 ? 0 : log(whole->lead));
    y = exact(ctx, is_near ? log1p(rounded(near)) : log_size(whole) * log(2));
    for (int steps = 0; steps < 9; steps++) {
        real power = long_exp(ctx, y, is_near);
        real gap = long_sum(ctx, is_near ? near : whole, negative(ctx, power));
        real step = long_quotient(ctx, gap, is_near ? long_plus(ctx, power, 1) : power);
        real half = long_product(ctx, step, exact(ctx, -0.5));
        y = long_sum(ctx, y, long_product(ctx, step, long_plus(ctx, half, 1)));
        if (3 * log_size(step) < log_size(y) - bits(ctx))
            break;
    }
    return finished(ctx, since, y, 15);
}

/* By Machin's formula. */
APART real long_pi(context *ctx)
{
    struct place since = ctx->next;
    real total = exact(ctx, 0);
    for (int n = 5; n < 240; n += 234) {
        real power = long_quotient(ctx, exact(ctx, n == 5 ? 16 : -4), exact(ctx, n));
        for (int k = 1; log_size(power) > -bits(ctx); k += 2) {
            total = long_sum(ctx, total, long_quotient(ctx, power, exact(ctx, k)));
            power = long_quotient(ctx, power, exact(ctx, -n * n));
        }
    }
    return finished(ctx, since, total, 11);
}
