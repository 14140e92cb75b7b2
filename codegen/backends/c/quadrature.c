/* Adaptive quadrature from 0 to infinity, of a function that is not negative. The result is NaN if
 * it does not converge. Lobatto's rule takes in the ends of a panel, and so misses no jump. */
typedef long double (*integrand)(context *, long double, const long double *);

typedef struct {
    context *ctx;
    integrand function;
    const long double *given;
    long double scale, doubt;
    int panels_left;
} problem;

/* If the function has no value in a part of the panel, its size in the rest is added to `lost`. */
static long double panel(const problem *p, long double low, long double width, long double *lost)
{
    static const double rule[][2] = {$rule};
    long double total = 0, largest = 0;
    int known = 1;
    for (size_t k = 0; k < sizeof rule / sizeof *rule; k++) {
        long double at = low + width * (rule[k][0] + 1.0L) / 2;
        long double value = p->function(p->ctx, at, p->given);
        if (!isfinite(value)) {
            known = 0;
            largest = at > 0 ? largest : INFINITY;
        } else if (value > 0) {
            total += value * rule[k][1];
            largest = GREATEST(largest, value);
        }
    }
    *lost += known ? 0 : largest;
    return total * width / 2;
}

static long double bisected(problem *p, long double low, long double width, long double whole)
{
    long double half = width / 2, lost = 0;
    long double left = panel(p, low, half, &lost), right = panel(p, low + half, half, &lost);
    long double gap = fabs(left + right - whole);
    int crowded = --p->panels_left < 0;
    p->scale = GREATEST(p->scale, left + right);
    /* After a jump the function may fall like exp(-d), and show only faintly at the next node. */
    long double allowed = (3e-14 * (left + right) + 1e-15 * p->scale) * exp(-half / 8);
    if (gap + lost <= allowed || crowded || half < 1e-17) {
        p->doubt += 1e4 * lost + (crowded ? gap : 0);
        return left + right;
    }
    left = bisected(p, low, half, left);
    return left + bisected(p, low + half, half, right);
}

static long double integrate(context *ctx, integrand function, const long double *given)
{
    static const double edges[] = {$first_edges};
    enum { PANELS = sizeof edges / sizeof *edges - 1 };
    problem p = {ctx, function, given, 0, 0, 0};
    long double first[PANELS], total = 0, ignored = 0;
    for (int k = 0; k < PANELS; k++)
        p.scale += first[k] = panel(&p, edges[k], edges[k + 1] - edges[k], &ignored);
    for (int k = 0; k < PANELS; k++) {
        p.panels_left = 1000;
        total += bisected(&p, edges[k], edges[k + 1] - edges[k], first[k]);
    }
    return p.doubt <= $most_doubt * total + 1e-305 ? total : NAN;
}
