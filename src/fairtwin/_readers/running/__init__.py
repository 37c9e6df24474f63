"""Running real models in their own frameworks: to check a reading, or in place of one."""
