#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

/* A NaN in the first place goes through. */
#define LEAST(a, b) ((a) > (b) ? (b) : (a))
#define GREATEST(a, b) ((a) < (b) ? (b) : (a))
#define WHERE(condition, a, b) ((condition) ? (a) : (b))
/* x cut to 26 bits. */
#define LEADING_BITS(x) ((x) == 0 ? 0 : ldexp(trunc(ldexp((x), 25 - ilogb(x))), ilogb(x) - 25))
#define MOST_STEPS 200

/* Values that last until the end of the statement, as a pointer to the first. */
#ifdef __cplusplus
template <class T, size_t n> static T *first_of(T (&&values)[n]) { return values; }
#define ARRAY(type, ...) first_of<type>({__VA_ARGS__})
#else
#define ARRAY(type, ...) ((type[]){__VA_ARGS__})
#endif

/* What one call has allocated. Nothing is static, so any thread may call at any time. */
typedef struct block {
    struct block *next;
    double data[];
} block;

struct place {
    block *pool;
    size_t used;
};

typedef struct {
    block *blocks;
    struct chain *chains;
    /* For long numbers: how many limbs they have, whether errors count, and where the next goes. */
    int limbs, is_checked;
    struct place first, next;
} context;

static void free_blocks(block *first)
{
    while (first) {
        block *next = first->next;
        free(first);
        first = next;
    }
}

static void release(context *ctx)
{
    free_blocks(ctx->blocks);
    free_blocks(ctx->first.pool);
    *ctx = (context){0};
}
