"""A file of stored results: the instance, the point and the reported objective of many draws."""
