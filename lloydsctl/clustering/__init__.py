"""The clustering of one table: choosing how, describing it, editing it and placing later rows."""
