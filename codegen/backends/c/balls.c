/* Long numbers as balls: `error` is the binary logarithm of the radius. It is minus infinity for an
 * exact number, and infinity or NaN if nothing is known. */

/* From this precision on, two numbers that cannot be told apart compare as equal. */
#define TIE_BITS 2400

/* What a comparison says of the midpoints, and whether that is sure. */
typedef struct {
    int value, is_sure;
} truth;

enum { BELOW = 1, EQUAL = 2, ABOVE = 4 };

typedef void (*precise_routine)(context *, const real *, real *);

/* A close upper bound on the binary logarithm of a sum, from those of its terms. */
static inline double log_sum(double a, double b)
{
    double gap = fabs(a - b);
    if (isnan(a) || isnan(b))
        return INFINITY;
    return GREATEST(a, b) + (gap < 1e9 ? 1 / (1 + gap * (0.45 + 0.25 * gap)) : 0);
}

static inline double size_of(real x) { return isfinite(x->lead) ? log_size(x) : 0; }
static inline int has_sign(real x) { return x->error == -INFINITY || x->error < size_of(x) - 4; }

/* A fresh result, with the error that comes from the operands. */
static inline real carrying(real x, double error)
{
    x->error = isfinite(x->lead) ? log_sum(x->error, error) : error < INFINITY ? -INFINITY : INFINITY;
    return x;
}

/* The error after a function whose slope changes little within a sixteenth of `reach`. */
static inline double through(real x, double slope, double reach)
{
    return x->error == -INFINITY ? -INFINITY : x->error < reach - 4 ? x->error + slope + 0.2 : INFINITY;
}

APART real add(context *ctx, real a, real b)
{
    real x = long_sum(ctx, a, b);
    return ctx->is_checked ? carrying(x, log_sum(a->error, b->error)) : x;
}

APART real subtract(context *ctx, real a, real b) { return add(ctx, a, negative(ctx, b)); }

APART real multiply(context *ctx, real a, real b)
{
    real x = long_product(ctx, a, b);
    if (!ctx->is_checked)
        return x;
    double error = log_sum(log_sum(size_of(a), a->error) + b->error, size_of(b) + a->error);
    return carrying(x, isfinite(x->lead) || (has_sign(a) && has_sign(b)) ? error : INFINITY);
}

APART real divide(context *ctx, real a, real b)
{
    real x = long_quotient(ctx, a, b);
    if (!ctx->is_checked)
        return x;
    double below = size_of(b);
    if (b->lead == 0)
        return carrying(x, has_sign(a) && has_sign(b) ? -INFINITY : INFINITY);
    return carrying(x, log_sum(a->error - below + 0.2, through(b, size_of(x) - below, below)));
}

/* From hexadecimal digits. */
APART real whole_number(context *ctx, const char *digits)
{
    struct place since = ctx->next;
    real total = exact(ctx, 0);
    for (char part[13] = {0}; *digits; digits += strlen(part)) {
        strncpy(part, digits, 12);
        total = multiply(ctx, total, exact(ctx, ldexp(1, 4 * (int)strlen(part))));
        total = kept(ctx, since, add(ctx, total, exact(ctx, (double)strtoll(part, NULL, 16))));
    }
    return total;
}

APART real real_pi(context *ctx) { return long_pi(ctx); }

APART real real_epsilon(context *ctx)
{
    real x = exact(ctx, 1);
    x->exponent = 1 - ctx->limbs;
    return x;
}

APART real real_abs(context *ctx, real x) { return x->lead < 0 ? negative(ctx, x) : x; }

APART real with_error(context *ctx, real x, double error)
{
    x = copied(ctx, x);
    x->error = error;
    return x;
}

APART real real_trusted(context *ctx, real x) { return with_error(ctx, x, -INFINITY); }

APART real real_widened(context *ctx, real x, real by)
{
    return with_error(ctx, x, log_sum(x->error, log_sum(log_size(by), by->error)));
}

APART real real_radius(context *ctx, real x)
{
    double limbs = floor(x->error / 32);
    real radius;
    if (!isfinite(limbs))
        return special(ctx, limbs < 0 ? 0 : INFINITY);
    radius = exact(ctx, exp2(x->error - 32 * limbs));
    radius->exponent += (int64_t)limbs;
    return radius;
}

/* `wanted` is a set of BELOW, EQUAL and ABOVE. */
APART truth compared(context *ctx, real a, int wanted, real b)
{
    real gap = isinf(a->lead) && a->lead == b->lead ? exact(ctx, 0) : long_sum(ctx, a, negative(ctx, b));
    double error = log_sum(a->error, b->error);
    int found = (gap->lead < 0) * BELOW + (gap->lead == 0) * EQUAL + (gap->lead > 0) * ABOVE;
    int is_apart = error < INFINITY && !(log_size(gap) <= error + 1);
    int is_sure = !ctx->is_checked || error == -INFINITY || is_apart;
    if (!is_sure && bits(ctx) >= TIE_BITS && error < GREATEST(size_of(a), 0) - TIE_BITS / 2)
        return (truth){(wanted & EQUAL) != 0, 1};
    return (truth){(wanted & found) != 0, is_sure};
}

APART truth both(truth a, truth b)
{
    return (truth){a.value && b.value, (a.is_sure && (b.is_sure || !a.value)) || (b.is_sure && !b.value)};
}

APART truth one_of(truth a, truth b)
{
    return (truth){a.value || b.value, (a.is_sure && (b.is_sure || a.value)) || (b.is_sure && b.value)};
}

/* Where the condition is in doubt, the result takes in both. */
APART real real_where(context *ctx, truth condition, real a, real b)
{
    real chosen = condition.value ? a : b;
    return condition.is_sure ? chosen : real_widened(ctx, real_trusted(ctx, chosen), subtract(ctx, a, b));
}

APART real real_minimum(context *ctx, real a, real b)
{
    return real_where(ctx, compared(ctx, a, ABOVE, b), b, a);
}

APART real real_maximum(context *ctx, real a, real b)
{
    return real_where(ctx, compared(ctx, a, BELOW, b), b, a);
}

APART real real_sqrt(context *ctx, real x)
{
    real root = long_sqrt(ctx, x);
    if (bits(ctx) >= TIE_BITS && compared(ctx, x, EQUAL, exact(ctx, 0)).value)
        return carrying(exact(ctx, 0), x->error / 2);
    return carrying(root, through(x, -size_of(root) - 1, size_of(x)));
}

APART real real_floor(context *ctx, real x)
{
    real whole = carrying(long_floor(ctx, x), x->error < -2 ? -INFINITY : INFINITY);
    real next = add(ctx, whole, exact(ctx, 1)), last = add(ctx, whole, exact(ctx, -1));
    whole = real_where(ctx, compared(ctx, x, BELOW, whole), last, whole);
    return real_where(ctx, compared(ctx, x, EQUAL | ABOVE, next), next, whole);
}

APART real exponential(context *ctx, real x, int less_one)
{
    double value = rounded(x), error = through(x, GREATEST(value, -LARGEST_EXPONENT) / log(2), 0);
    if (fabs(value) > LARGEST_EXPONENT && isfinite(x->lead))
        error = value < 0 && has_sign(x) ? -LARGEST_EXPONENT : INFINITY;
    return carrying(long_exp(ctx, x, less_one), error);
}

APART real real_exp(context *ctx, real x) { return exponential(ctx, x, 0); }
APART real real_expm1(context *ctx, real x) { return exponential(ctx, x, 1); }

APART real real_log(context *ctx, real x)
{
    return carrying(long_log(ctx, x, 0), through(x, -size_of(x), size_of(x)));
}

APART real real_log1p(context *ctx, real x)
{
    double size = size_of(long_plus(ctx, x, 1));
    return carrying(long_log(ctx, x, 1), through(x, -size, size));
}

/* A result of a routine in doubles, which is as good as its inputs. */
APART real taken(context *ctx, double value, const real *inputs, int count)
{
    real x = exact(ctx, value);
    for (int k = 0; k < count; k++)
        x->error = inputs[k]->error <= size_of(inputs[k]) + log2($argument_tolerance) ? x->error : INFINITY;
    return x;
}

/* Repeat a step, whose last result says whether to go on. `in` starts with the state. */
APART void repeat(context *ctx, precise_routine step, int count, int most, real *in, real *out)
{
    real next[count + 1];
    struct place since;
    for (int k = 0; k < count; k++)
        out[k] = in[k] = copied(ctx, in[k]);
    since = ctx->next;
    for (int moving = 1; moving; ctx->next = since) {
        step(ctx, in, next);
        moving = next[count]->lead != 0;
        for (int k = 0; k < count; k++)
            next[k] = most ? copied(ctx, next[k]) : carrying(special(ctx, NAN), INFINITY);
        for (int k = 0; k < count; k++)
            memcpy(in[k], next[k], sizeof(number) + 4 * (size_t)ctx->limbs);
        moving &= most-- > 0;
    }
}

/* With as many limbs as it takes, in at most so many further `steps` (Ziv 1991). Each result is accurate
 * relative to the larger of its size and `least`, or else all are NaN. With no steps they go unchecked. */
APART void precisely(context *ctx, precise_routine routine, int steps, double least,
    const double *given, int count, double *out, int width)
{
    static const int limbs[] = {4, 8, 17, 39, MOST_LIMBS};
    real in[count + 1], results[width];
    ctx->is_checked = steps > 0;
    for (int level = 0; level <= steps; level++) {
        ctx->limbs = limbs[level];
        ctx->next = (struct place){NULL, 0};
        for (int k = 0; k < count; k++)
            in[k] = exact(ctx, given[k]);
        routine(ctx, in, results);
        int done = 0;
        for (; done < width; done++) {
            double size = fmax(size_of(results[done]), log2(least));
            if (steps && !(results[done]->error <= fmax(size + log2($tolerance), -1076)))
                break;
            out[done] = rounded(results[done]) + 0.0;
        }
        if (done == width)
            return;
    }
    for (int k = 0; k < width; k++)
        out[k] = NAN;
}
