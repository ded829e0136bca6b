#if defined(__GNUC__)
#define INLINE static inline __attribute__((always_inline))
#else
#define INLINE static inline
#endif

typedef union {
    float real;
    int32_t whole;
    uint32_t word;
} Pun;

/* Floats are compared as integers, in half the code and time. A float's bits sort as it does
 * wherever one side of the comparison is positive, with NaN beyond one infinity or the other. */
INLINE int32_t bits(float value)
{
    const Pun pun = {value};
    return pun.whole;
}

INLINE int32_t magnitude(float value)
{
    return bits(value) & INT32_MAX;
}

/* False for NaN. As unsigned numbers, negative floats sort by size above all positive ones. */
INLINE int within(float value, float low, float high)
{
    const uint32_t word = (uint32_t)bits(value);
    return (low > 0.0f ? bits(value) >= bits(low) : word <= ((uint32_t)bits(low) | 0x80000000u)) &&
           (high >= 0.0f ? bits(value) <= magnitude(high) : word >= (uint32_t)bits(high));
}

INLINE float clamp_fraction(float value)
{
    if (bits(value) < 0) {
        return 0.0f;
    }
    return bits(value) > bits(1.0f) ? 1.0f : value;
}

/* Kahan's sum: a plain float32 SOC would lose small currents entirely. */
static inline void add(float sum[2], float term)
{
    const float carried = term + sum[1];
    const float total = sum[0] + carried;
    sum[1] = carried - (total - sum[0]);
    sum[0] = total;
}

INLINE void set(float sum[2], float value)
{
    sum[0] = value;
    sum[1] = 0.0f;
}
