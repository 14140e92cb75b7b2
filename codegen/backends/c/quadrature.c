/* Adaptive quadrature from 0 to infinity, of a function that is not negative. The result is NaN if
 * it does not converge. Lobatto's rule takes in the ends of a panel, and so misses no jump. */
typedef struct {
    double value, error;
} estimate;

/* The function at low + offset. */
typedef estimate (*integrand)(context *, double low, double offset, const void *given);

typedef struct {
    context *ctx;
    integrand function;
    const void *given;
    double scale, doubt, error;
    int panels_left;
} problem;

/* If the function has no value in a part of the panel, its size in the rest is added to `lost`. */
static estimate panel(const problem *p, double low, double width, double *lost)
{
    static const double rule[][2] = {$rule};
    estimate total = {0, 0};
    double largest = 0;
    int known = 1;
    for (size_t k = 0; k < sizeof rule / sizeof *rule; k++) {
        estimate here = p->function(p->ctx, low, width * (rule[k][0] + 1) / 2, p->given);
        if (!isfinite(here.value + here.error)) {
            known = 0;
            largest = low > 0 || k ? largest : INFINITY;
        } else {
            total.value += GREATEST(here.value, 0) * (rule[k][1] * width / 2);
            total.error += here.error * (rule[k][1] * width / 2);
            largest = GREATEST(largest, here.value);
        }
    }
    *lost += known ? 0 : largest;
    return total;
}

static double bisected(problem *p, double low, double width, double whole)
{
    double half = width / 2, lost = 0;
    estimate left = panel(p, low, half, &lost), right = panel(p, low + half, half, &lost);
    double sum = left.value + right.value, noise = left.error + right.error, gap = fabs(sum - whole);
    int crowded = --p->panels_left < 0;
    p->scale = GREATEST(p->scale, sum);
    /* After a jump the function may fall like exp(-d), and show only faintly at the next node. */
    double allowed = (3e-14 * sum + 1e-15 * p->scale) * exp(-half / 8) + noise;
    if (gap + lost <= allowed || crowded || half < (lost > 0 ? 1e-3 : 1e-17)) {
        p->doubt += 1e4 * lost + (crowded ? gap : 0);
        p->error += noise;
        return sum;
    }
    sum = bisected(p, low, half, left.value);
    return sum + bisected(p, low + half, half, right.value);
}

static estimate integrate(context *ctx, integrand function, const void *given)
{
    static const double edges[] = {$first_edges};
    enum { PANELS = sizeof edges / sizeof *edges - 1 };
    problem p = {ctx, function, given, 0, 0, 0, 0};
    double first[PANELS], total = 0, ignored = 0;
    for (int k = 0; k < PANELS; k++)
        p.scale += first[k] = panel(&p, edges[k], edges[k + 1] - edges[k], &ignored).value;
    for (int k = 0; k < PANELS; k++) {
        p.panels_left = 1000;
        total += bisected(&p, edges[k], edges[k + 1] - edges[k], first[k]);
    }
    /* A sum of 0 may only mean that the function has no value anywhere. */
    if (total == 0) {
        estimate middle = function(ctx, 1, 0, given);
        p.doubt += isfinite(middle.value + middle.error) ? 0 : 1;
    }
    if (p.doubt <= $most_doubt * total + 1e-305)
        return (estimate){total, p.error + $rule_error * total};
    return (estimate){NAN, INFINITY};
}

/*: integrate_precisely */
typedef struct {
    precise_routine function;
    real *in;
} precise_problem;

static estimate precise_integrand(context *ctx, double low, double offset, const void *given)
{
    const precise_problem *p = (const precise_problem *)given;
    struct place since = ctx->next;
    real value;
    p->in[0] = add(ctx, exact(ctx, low), exact(ctx, offset));
    p->function(ctx, p->in, &value);
    ctx->next = since;
    return (estimate){rounded(value), ctx->is_checked ? exp2(value->error) : 0};
}

/* The first input says whether the integral is wanted. The sum itself is in doubles. */
static real integrate_precisely(context *ctx, precise_routine function, real *in)
{
    precise_problem p = {function, in};
    estimate total = in[0]->lead != 0 ? integrate(ctx, precise_integrand, &p) : (estimate){0, 0};
    return real_widened(ctx, exact(ctx, total.value), exact(ctx, total.error));
}
