"""Read a table as the program that made a certificate read it.

The certificate's names only guide the reading. Its formula builds the design, and the statistics
decide, so a wrong guess can never make a table match.
"""
