"""Read what users wrote: scenarios, device tables and allocations, converted to SI units."""
