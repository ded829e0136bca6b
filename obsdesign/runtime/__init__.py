"""What runs any family's kernel: step by step, over a log, and across a reboot."""
