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
    share = x - x * x * (0.5f - x * (1.0f / 6.0f - x * (1.0f / 24.0f - x * (1.0f / 120.0f))));
    for (; halvings > 0u; halvings--) {
        share *= 2.0f - share;
    }
    return share;
}
