/* A number that is not negative, and cannot underflow: (high + low) 2^(256 scale). Only the squares
 * are worked out `finely`, with the low part. */
typedef struct {
    double high, low, scale;
} wide;

static inline wide widely(double high, double low, double scale)
{
    for (; high > 0 && high < 0x1p-256; scale--) {
        high *= 0x1p256;
        low *= 0x1p256;
    }
    for (; high >= 1 && scale < 0; scale++) {
        high *= 0x1p-256;
        low *= 0x1p-256;
    }
    return (wide){high, low, scale};
}

static inline double narrowed(wide x) { return ldexp(x.high, 256 * (int)GREATEST(x.scale, -9)); }

static inline wide wide_product(wide a, wide b, int finely)
{
    double high = a.high * b.high;
    double low = finely ? fma(a.high, b.high, -high) + (a.high * b.low + a.low * b.high) : 0;
    return widely(high, low, a.scale + b.scale);
}

static inline wide wide_quotient(wide a, wide b)
{
    double high = a.high / b.high;
    double low = (fma(-high, b.high, a.high) + (a.low - high * b.low)) / b.high;
    return widely(high + low, low - ((high + low) - high), a.scale - b.scale);
}

static inline wide wide_sum(wide a, wide b, int finely)
{
    double high, part;
    if (a.high == 0 || b.high == 0)
        return a.high == 0 ? b : a;
    if (a.scale != b.scale) {
        wide *lower = a.scale < b.scale ? &a : &b;
        int shift = -256 * (int)fmin(fabs(a.scale - b.scale), 9);
        *lower = (wide){ldexp(lower->high, shift), ldexp(lower->low, shift), fmax(a.scale, b.scale)};
    }
    high = a.high + b.high;
    part = high - a.high;
    return (wide){high, finely ? (a.high - (high - part)) + (b.high - part) + (a.low + b.low) : 0, a.scale};
}

static wide row_sum(size_t n, const wide *row)
{
    wide total = {0, 0, 0};
    for (size_t j = 0; j < n; j++)
        total = wide_sum(total, row[j], 1);
    return total;
}

/* result = row * matrix. */
static inline void times(size_t n, const wide *row, const wide *matrix, wide *result, int finely)
{
    memset(result, 0, n * sizeof(wide));
    for (size_t i = 0; i < n; i++)
        for (size_t j = 0; j < n && row[i].high != 0; j++)
            if (matrix[i * n + j].high != 0)
                result[j] = wide_sum(result[j], wide_product(row[i], matrix[i * n + j], finely), finely);
}
