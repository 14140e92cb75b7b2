#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

static inline uint64_t bits_of(double x)
{
    uint64_t bits;
    memcpy(&bits, &x, sizeof bits);
    return bits;
}

static inline double from_bits(uint64_t bits)
{
    double x;
    memcpy(&x, &bits, sizeof x);
    return x;
}

/* A choice with no branch, which would keep a loop from being vectorised. */
static inline double chosen(int condition, double a, double b)
{
    const uint64_t mask = -(uint64_t)condition;
    return from_bits((bits_of(a) & mask) | (bits_of(b) & ~mask));
}

#define WHERE(condition, a, b) chosen((condition) != 0, (a), (b))
/* A NaN in the first place goes through. */
#define LEAST(a, b) ((a) > (b) ? (b) : (a))
#define GREATEST(a, b) ((a) < (b) ? (b) : (a))
/* x cut to 26 bits. */
#define LEADING_BITS(x) from_bits(bits_of(x) >> 27 << 27)
/* The parts of exp and log. The offset takes the bits of sqrt(1/2) to those of 1. */
#define OFFSET_BITS(x) (bits_of(x) + 0x95F619980C433u)
#define LOW_BITS_AS_EXPONENT(x) from_bits(bits_of(x) << 52)
#define EXPONENT_AS_LOW_BITS(x) from_bits(OFFSET_BITS(x) >> 52 | 0x4330000000000000u)
#define FRACTION(x) from_bits((OFFSET_BITS(x) & 0xFFFFFFFFFFFFFu) + 0x3FE6A09E667F3BCDu)
/* The bits of a double, read as an integer, are a piecewise linear logarithm. */
#define ROUGH_LOG2(x) (from_bits(bits_of(x) >> 32 | 0x4330000000000000u) * 0x1p-20 - (0x1p32 + 1023))
#define ROUGH_EXP2(x) from_bits(bits_of(LEAST(GREATEST(x, -1022.0), 1022.0) + (0x1p32 + 1023)) << 32)
#define MOST_STEPS 200

/* A function marked ONCE is never inlined, and one that is FLAT takes in all that it calls. */
#ifdef __GNUC__
#define ONCE __attribute__((noinline))
#define FLAT __attribute__((flatten, noinline))
#define RESTRICT __restrict__
#else
#define ONCE
#define FLAT
#define RESTRICT
#endif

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
    /* All chains, and those of the routines that make them, while the parameters stay the same. */
    struct chain *chains, *kept[$chains];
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
