"""The formulas of the thesis's chapter 3 as they were read, each beside the derived one."""
