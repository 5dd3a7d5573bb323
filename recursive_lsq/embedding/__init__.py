"""The estimator inside a program of your own: one stream, or its sources and its service under asyncio."""
