/* Arrays go through the routines in blocks. A loop over LANES points has no branch, so that a
 * compiler turns it into vector instructions. A block's results lie BLOCK apart. */
enum { LANES = 16, BLOCK = 128 };

#define EACH_POINT(i, n) for (ptrdiff_t i = 0; i < ((n) & -LANES); i++)

#define EACH_MOVING(i, n) \
    for (ptrdiff_t first = 0; first < (n); first += LANES) \
        if (!all_between(moving + first, LANES, -1, 1)) \
            for (ptrdiff_t lane = 0, i = first; lane < LANES; lane++, i++)

static inline int all_between(const double *x, ptrdiff_t n, double low, double high)
{
    int64_t any = 0;
    EACH_POINT(i, n)
        any |= !((x[i] > low) & (x[i] < high));
    return !any;
}

/* The points side by side and within bounds. Where one is not, `found` is to be taken for NaN. */
static FLAT const double *gathered(const double *x, ptrdiff_t step, ptrdiff_t n, double low,
    double high, double *room, char *is_beyond)
{
    if (step == 1 && all_between(x, n, low, high))
        return x;
    for (ptrdiff_t i = 0; i < n; i++) {
        const int is_inside = x[i * step] > low && x[i * step] < high;
        room[i] = is_inside ? x[i * step] : 0.5;
        is_beyond[i] |= !is_inside;
    }
    return room;
}

/*: has_settled */
/* Points that still move take the next state, after which comes whether they go on. */
static ONCE int has_settled(ptrdiff_t n, int count, const double *RESTRICT next, double *RESTRICT state,
    double *RESTRICT moving, int steps)
{
    for (int k = 0; k < count; k++)
        EACH_POINT(i, n)
            state[k * BLOCK + i] = WHERE(moving[i], next[k * BLOCK + i], state[k * BLOCK + i]);
    EACH_POINT(i, n)
        moving[i] = WHERE(next[count * BLOCK + i], moving[i], 0);
    for (ptrdiff_t i = 0; i < n && steps == MOST_STEPS; i++)
        state[i] = WHERE(moving[i], NAN, state[i]);
    return steps == MOST_STEPS || all_between(moving, n, -1, 1);
}
