"""What would a scan of these pairs give, and how few pairs would do?"""
