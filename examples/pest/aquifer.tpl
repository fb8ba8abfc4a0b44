ptf ~
river stage, m       ~stage     ~
recharge, m/d        ~recharge  ~
conductivity 1, m/d  ~k1        ~
conductivity 2, m/d  ~k2        ~
conductivity 3, m/d  ~k3        ~
conductivity 4, m/d  ~k4        ~
conductivity 5, m/d  ~k5        ~
