{# The group's size is a run-time value. Whole vectors put every member through the same instructions. #}
{# ALLOWS_SCALAR_WRITE #}
{% extends 'common_group.cpp' %}
{% block maincode %}
    const int _vectorisation_idx = -1;
    {{scalar_code|autoindent}}
    {% if 'one_by_one' in codeobj_name %}
    const int _used = exchange::{{owner.name}}.size;
    {% else %}
    const int _used = exchange::{{owner.name}}.vectors*8;
    #pragma omp simd simdlen(8)
    {% endif %}
    for (int _idx = 0; _idx < _used; _idx++)
    {
        const int _vectorisation_idx = _idx;
        {{vector_code|autoindent}}
    }
{% endblock %}
