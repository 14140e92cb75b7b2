#include <stdlib.h>
#include <tgmath.h>

#define MOST_STEPS 200
/* A NaN in the first place goes through. */
#define LEAST(a, b) ((a) > (b) ? (b) : (a))
#define GREATEST(a, b) ((a) < (b) ? (b) : (a))
#define WHERE(condition, a, b) ((condition) ? (a) : (b))
/* x cut to 26 bits. */
#define LEADING_BITS(x) ((x) == 0 ? 0 : ldexp(trunc(ldexp((x), 25 - ilogb(x))), ilogb(x) - 25))

/* What one call has allocated. Nothing is static, so any thread may call at any time. */
typedef struct block {
    struct block *next;
    long double data[];
} block;

typedef struct {
    block *blocks;
    struct chain *chains;
} context;

static void release(context *ctx)
{
    while (ctx->blocks) {
        block *next = ctx->blocks->next;
        free(ctx->blocks);
        ctx->blocks = next;
    }
    ctx->chains = NULL;
}
