/* The float32 forms of runtime/primitives.py, and the bytes of a saved state. An export takes the
 * definitions that it uses, so a blank line parts two, and each follows those that it needs. */

#if defined(__GNUC__)
#define INLINE static inline __attribute__((always_inline))
#else
#define INLINE static inline
#endif

/* At -Os, a call of these is shorter than a copy. */
#if defined(__GNUC__) && defined(__OPTIMIZE_SIZE__)
#define SHARED static __attribute__((noinline))
#else
#define SHARED INLINE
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

/* For two numbers of which one is above zero, or level is plus zero. */
INLINE bool exceeds(float value, float level)
{
    return bits(value) > bits(level);
}

/* From plus zero to 1. */
INLINE bool is_fraction(float value)
{
    return (uint32_t)bits(value) <= (uint32_t)bits(1.0f);
}

/* False for NaN. As unsigned numbers, negative floats sort by size above all positive ones. */
INLINE bool within(float value, float low, float high)
{
    const uint32_t word = (uint32_t)bits(value);
    return ((low > 0.0f) ?
        (bool)(bits(value) >= bits(low)) : (bool)(word <= ((uint32_t)bits(low) | 0x80000000u))) &&
           ((high >= 0.0f) ?
        (bool)(bits(value) <= magnitude(high)) : (bool)(word >= (uint32_t)bits(high)));
}

/* The nearest number from 0 to 1. NaN becomes one of the ends. */
INLINE float clamp_fraction(float value)
{
    if (bits(value) < 0) {
        return 0.0f;
    }
    return (bits(value) > bits(1.0f)) ? 1.0f : value;
}

INLINE float absolute(float value)
{
#if defined(__GNUC__)
    return __builtin_fabsf(value);
#else
    return (bits(value) < 0) ? -value : value;
#endif
}

/* The first, if either is NaN. */
INLINE float smaller(float first, float second)
{
    return (second < first) ? second : first;
}

/* The first, if either is NaN. */
INLINE float larger(float first, float second)
{
    return (second > first) ? second : first;
}

/* Kahan's sum, whose second half is what rounding left out of the first. A plain float32 would
 * lose small terms entirely. */
static inline void sum_add(float sum[2], float term)
{
    const float carried = term + sum[1];
    const float total = sum[0] + carried;
    sum[1] = carried - (total - sum[0]);
    sum[0] = total;
}

INLINE void sum_subtract(float sum[2], float term)
{
    sum_add(sum, -term);
}

INLINE void sum_scale(float sum[2], float factor)
{
    sum[0] *= factor;
    sum[1] *= factor;
}

INLINE void sum_set(float sum[2], float value)
{
    sum[0] = value;
    sum[1] = 0.0f;
}

INLINE float excess(const float sum[2], float level)
{
    return (sum[0] - level) + sum[1];
}

/* 1 - exp(-x) for x >= 0, with a relative error under 1e-6. */
static float decayed_share(float x)
{
    uint32_t halvings = 0u;
    float share;
    if (magnitude(x) > bits(32.0f)) {
        x = 32.0f;
    }
    for (; bits(x) > bits(0.125f); x *= 0.5f) {
        halvings++;
    }
    share = x - (x * x *
            (0.5f - (x * ((1.0f / 6.0f) - (x * ((1.0f / 24.0f) - (x * (1.0f / 120.0f))))))));
    for (; halvings > 0u; halvings--) {
        share *= 2.0f - share;
    }
    return share;
}

/* The CRC-32 of zlib and Ethernet. */
static uint32_t checksum(const uint8_t *bytes, size_t size)
{
    uint32_t crc = 0xffffffffu;
    for (size_t i = 0u; i < size; i++) {
        crc ^= bytes[i];
        for (uint32_t bit = 0u; bit < 8u; bit++) {
            crc = (crc >> 1) ^ (0xedb88320u & (0u - (crc & 1u)));
        }
    }
    return ~crc;
}

/* Writes the lowest byte first, and returns the place after the last. */
static uint8_t *put_count(uint8_t *next, Count value, size_t size)
{
    for (size_t i = 0u; i < size; i++) {
        next[i] = (uint8_t)value;
        value >>= 8;
    }
    return &next[size];
}

static uint8_t *put_real(uint8_t *next, float value)
{
    return put_count(next, (uint32_t)bits(value), 4u);
}

typedef struct {
    const uint8_t *next;
    bool sound; /* every number so far was finite, and within its range */
} Reader;

static Count take_count(Reader *reader, size_t size, Count most)
{
    Count value = 0u;
    for (size_t i = size; i > 0u; i--) {
        const bool fits = value <= (most >> 8);
        value = (value << 8) | reader->next[i - 1u];
        reader->sound = reader->sound && fits && (value <= most);
    }
    reader->next = &reader->next[size];
    return value;
}

static float take_real(Reader *reader)
{
    Pun pun;
    pun.word = (uint32_t)take_count(reader, 4u, UINT32_MAX);
    reader->sound = reader->sound && (magnitude(pun.real) <= bits(FLT_MAX));
    return pun.real;
}

static Count take_real_count(Reader *reader, Count most)
{
    const float value = take_real(reader);
    reader->sound = reader->sound && within(value, 0.0f, (float)most);
    return reader->sound ? (Count)value : 0u;
}
